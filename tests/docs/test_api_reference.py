"""The API reference names and describes everything that a user can reach."""

import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

from svddp import model, solvers
from svddp.codegen import derivatives
from svddp.experiments import compare
from svddp.systems import load_scenario

MAKE_API = Path(__file__).parents[2] / "docs" / "make_api.py"
PENDULUM = """<mujoco>
  <worldbody><body><joint name="hinge" axis="0 1 0"/>
    <geom size=".1" pos="0 0 -.5" contype="0"/></body></worldbody>
  <actuator><motor joint="hinge"/></actuator>
  <keyframe><key name="raised" qpos="1"/></keyframe>
</mujoco>"""


@pytest.fixture(scope="module")
def sections():
    """The text under each name's heading."""
    reference = runpy.run_path(str(MAKE_API))["reference"]()
    return dict(part.split("\n", 1) for part in re.split(r"^### ", reference, flags=re.M)[1:])


def public_names(thing):
    """As `dir` finds them, less those that Python's own classes supply."""
    kind = thing if inspect.isclass(thing) else type(thing)
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("svddp.")]
    supplied = {name for base in foreign for name in dir(base)}
    return {name for name in dir(thing) if not name.startswith("_")} - supplied


def missing_from(section, thing):
    """The public names of `thing` that have no description, and no link to one."""
    entries = re.findall(r"^- (`.*?`): \S|^As in .*?: (.*)", section, flags=re.M)
    described = set(re.findall(r"`(\w+)`", str(entries)))
    described |= set(re.findall(r"^\*\*`\.(\w+).*?`\*\*: \S", section, flags=re.M))
    return sorted(public_names(thing) - described)


def objects_that_users_meet(folder):
    (folder / "pendulum.xml").write_text(PENDULUM)
    robot = model.load_mjcf(folder / "pendulum.xml")
    problem = model.Problem(horizon=3, dt=0.1)
    symbols = model.add_robot(problem, robot)
    problem.running_cost(symbols.u**2)
    mpc = solvers.MPC(solvers.Ipopt(), problem)
    run = solvers.simulate(mpc, [0, 0], steps=1)
    phase = problem.phase("swing", 3)
    comparison = compare(problem, [0, 0], [solvers.Ipopt()])
    solution, scenario = comparison[0].solution, load_scenario("car-0")
    yield from (robot, robot.actuators[0], robot.coordinates["hinge"], robot.keyframes["raised"])
    yield from (problem, symbols, phase, derivatives(problem), mpc, run, run.reports[0])
    yield from (comparison, comparison[0], solution, solution.modes[0], solution.phases[0])
    yield from (scenario, scenario.mpc, scenario.robot, solvers.MGMPPI(), solvers.Fatrop())


@pytest.mark.parametrize("package", ["model", "codegen", "solvers", "systems", "experiments"])
def test_every_exported_name_and_class_member_is_described(package, sections):
    module = importlib.import_module(f"svddp.{package}")
    assert set(module.__all__) <= set(sections)
    classes = filter(inspect.isclass, (getattr(module, name) for name in module.__all__))
    missing = {kind.__name__: missing_from(sections[kind.__name__], kind) for kind in classes}
    assert {name: members for name, members in missing.items() if members} == {}


def test_every_member_of_the_objects_that_users_meet_is_described(sections, tmp_path):
    for thing in objects_that_users_meet(tmp_path):
        name = type(thing).__name__
        assert missing_from(sections[name], thing) == [], name


def test_no_member_is_listed_without_a_description(sections):
    bare = {name: re.findall(r"^\*\*`\.(\w+)`\*\*$", text, re.M) for name, text in sections.items()}
    assert {name: members for name, members in bare.items() if members} == {}


def test_a_member_that_is_left_out_is_noticed(sections):
    shortened = sections["Solution"].replace("**`.iterations`**", "")
    assert missing_from(shortened, solvers.Solution) == ["iterations"]
