import time

import pytest

from svddp.experiments import sweep
from svddp.model import ModelError
from svddp.systems import load_scenario
from svddp.systems.toml_table import Table

PAST_A_LIMIT = {
    "dotted key": ("a." * 8000 + "a = 1", "a key has more than 16 parts"),
    "quoted key": ("\"a,=\" . 'b' ." * 4000 + "a = 1", "a key has more than 16 parts"),
    "header": ("[" + "a." * 8000 + "a]", "a key has more than 16 parts"),
    "inline key": ("dt = {" + "a." * 8000 + "a = 1}", "a key has more than 16 parts"),
    "integer": ("dt = " + "9" * 5000, "a number or key is longer than 100"),
    "past a float": ("dt = -" + "9" * 400, "a number or key is longer than 100"),
    "hexadecimal": ("seeds = 0x" + "f" * 5000, "a number or key is longer than 100"),
    "lists": ("dt = " + "[" * 5000, "lists or tables are nested more than 16"),
    "tables": ("dt = " + "{a.a.a = " * 300 + "1" + "}" * 300, "lists or tables are nested"),
    "text": ('system = "' + "a" * 10**6 + '"', "a text is longer than 10,000"),
    "open text": ('system = """' + '\\"""' * 10**5, "a text is longer than 10,000"),
}


@pytest.mark.parametrize("read", [load_scenario, sweep])
@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused_at_once(read, case, tmp_path):
    text, message = PAST_A_LIMIT[case]
    (tmp_path / "bad.toml").write_text(f"# it's the second line\n{text}\n")
    began = time.process_time()
    with pytest.raises(ModelError, match=f"bad.toml: line 2: {message}"):
        read(tmp_path / "bad.toml")
    assert time.process_time() - began < 1


def test_texts_comments_and_long_fractions_are_within_the_limits(tmp_path):
    noise = "." * 50 + "[" * 50 + "9" * 200
    lines = [
        f"# {noise}",
        f'a = ["{noise}\\"", \'{noise}\', """\n""{noise}""""]',
        f"b = [{'0.5, ' * 50}0.25{'0' * 200}]",
    ]
    (tmp_path / "good.toml").write_text("\n".join(lines))
    assert Table.read(tmp_path / "good.toml", ["a", "b"], 1).entries == {
        "a": [f'{noise}"', noise, f'""{noise}"'],
        "b": [0.5] * 50 + [0.25],
    }


def test_a_study_with_long_lists_is_refused_at_once(tmp_path):
    values = list(range(1, 50_001))
    text = f'scenarios = ["car-0"]\n[options]\nrounds = {values}\ntemperature = {values}'
    (tmp_path / "wide.toml").write_text(text)
    began = time.process_time()
    with pytest.raises(ModelError, match="2,500,000,000 runs, past the limit"):
        sweep(tmp_path / "wide.toml")
    assert time.process_time() - began < 5
