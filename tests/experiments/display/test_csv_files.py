import pandas
import pytest

from svddp.experiments.studies.result_log import ResultLog


@pytest.mark.parametrize("name", ["=1+1", "+a.toml", "-2", "@SUM(A1)", "\t=1", ' =A("b,c")'])
def test_a_name_stays_text_and_a_number_a_number(name, tmp_path):
    row = {"scenario": name, "method": "ug-mppi", "cost": -1 / 3, "error": None}
    with ResultLog(tmp_path) as log:
        log.append("a", row | {"options": {name: -2}, "versions": {"svddp": "0.2.0"}})
    with ResultLog(tmp_path) as log:
        assert log.rows["a"]["scenario"] == name
        log.write_table(list(log.rows.values()))
    (read,) = pandas.read_csv(tmp_path / "results.csv").to_dict("records")
    assert (read["scenario"], read["method"]) == (f"'{name}", "ug-mppi")
    assert (read["cost"], read[f"'{name}"]) == (-1 / 3, -2)
    assert pandas.isna(read["error"])
