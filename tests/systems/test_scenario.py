import json

import numpy as np
import pytest

from svddp.model import ModelError
from svddp.solvers import SVDDP, solve_batch
from svddp.systems import load_scenario, random_scenario
from svddp.systems.scenario import FIELDS

TEXT = (FIELDS / "car-0.toml").read_text()


def test_svddp_gets_out_of_the_traps_of_all_car_fields():
    for name, best in json.loads((FIELDS / "best-known-costs.json").read_text()).items():
        scenario = load_scenario(name)
        costs = []
        for solution in solve_batch(
            SVDDP(), scenario.plan_problem(), scenario.start, seed=range(5)
        ):
            # Everything is recomputed here from the controls alone.
            x, cost = scenario.start.copy(), 0.0
            for speed, turn in solution.controls:
                cost += 0.5 * np.sum((x[:2] - scenario.goal) ** 2) + 0.05 * (speed**2 + turn**2)
                x += scenario.dt * np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), turn])
                distances = np.hypot(*(x[:2] - scenario.obstacles[:, :2]).T)
                assert (distances >= scenario.obstacles[:, 2]).all()
            costs.append(cost + 50 * np.sum((x[:2] - scenario.goal) ** 2))
            assert (np.abs(solution.controls) <= [3, 6]).all()
            assert solution.success
            assert solution.cost == pytest.approx(costs[-1], rel=1e-10)
        assert np.median(costs) < 1.02 * best, name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_files_read_the_same_however_they_were_saved(encoding, tmp_path):
    text = TEXT.replace("5.0, 5.0", "5, 5").replace("= 150", "= 150.0").replace("\n", "\r\n")
    (tmp_path / "field.toml").write_bytes(f"{text}# Größe".encode(encoding))
    found, clean = load_scenario(tmp_path / "field.toml"), load_scenario("car-0")
    np.testing.assert_equal(vars(found) | {"name": "car-0"}, vars(clean))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("obstacles =", "obstacle =", "unknown key 'obstacle'; did you mean 'obstacles'"),
        ("steps", "step", "unknown key 'mpc.step'; did you mean 'steps'"),
        ("dt = 0.02", "", "the key 'dt' is missing"),
        ("dt = 0.02", "dt = nan", "dt must be finite"),
        ("dt = 0.02", "dt = 0,02", "not valid TOML.*line 2"),
        ("dt = 0.02", "dt =\xa00.02", "not valid TOML.*line 2.*NO-BREAK SPACE"),
        ("dt = 0.02", "dt = 0.02\nformat = 2", "format is 2"),
        ('"car"', '"cart"', "system cannot be 'cart'; did you mean 'car'"),
        ("[5.0, 5.0]", '[5.0, "5"]', r"goal must be a list of 2 numbers \(x, y\)"),
        ("0.583", "-0.583", r"the radius of obstacles\[1\] must be"),
        ("= 150", "= 1_000_000_000", "plan.horizon must be at most 10,000"),
        ("= 150", "= 1.5", "plan.horizon must be a whole number"),
        ("obstacles = [", "obstacles = [" + "[1, 1, 1]," * 5000, "obstacles has 5,024 entries"),
    ],
    ids=range(13),
)
def test_a_bad_file_names_itself_the_key_and_the_cause(old, new, message, tmp_path):
    (tmp_path / "bad.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ModelError, match=f"bad.toml: {message}"):
        load_scenario(tmp_path / "bad.toml")


@pytest.mark.parametrize("system", ["car", "quadrotor"])
def test_random_fields_repeat_differ_and_leave_both_ends_clear(system):
    first, again, other = (random_scenario(system, seed).obstacles for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert all((np.hypot(*(first[:, :2] - end).T) > first[:, 2] + 0.5).all() for end in (0, 5))
