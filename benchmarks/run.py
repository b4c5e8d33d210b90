"""Run benchmarks, and print their results as Markdown.

python benchmarks/run.py                    every part that needs no FOLDER
python benchmarks/run.py car mpc            these parts, each in a process of its own
python benchmarks/run.py control --help     one part, with its own options
"""

import importlib
import subprocess
import sys
from typing import NamedTuple


class Part(NamedTuple):
    module: str
    summary: str
    function: str = "main"
    has_options: bool = False
    needs_folder: bool = False  # of public problems, which are not shipped here


PARTS = {
    "crocoddyl": Part("speed.against_crocoddyl", "an iteration and a solve, beside Crocoddyl"),
    "jax": Part("speed.plain_ilqr", "the jax back end, beside a plain iLQR in JAX"),
    "sweeps": Part("speed.sweeps", "where a native solve spends its time"),
    "scaling": Part("speed.scaling", "longer horizons, more modes, obstacles and cores"),
    "gradients": Part("speed.gradients", "the error and the time of gradients through a solve"),
    "start": Part("compiling.first_solve", "from a new process to its first solution"),
    "editing": Part("compiling.editing", "the wait after an edit, and the jax back end's cost"),
    "lasting": Part("compiling.editing", "one process's memory over 1,000 problems", "lasting"),
    "codegen": Part("compiling.code_generation", "to_jax, beside jaxadi and lambdify"),
    "car": Part("fields.car_fields", "the built-in car fields, beside IPOPT and Fatrop"),
    "fresh": Part("fields.fresh_fields", "planning on fields that no tuning has seen"),
    "ablation": Part("fields.ablation", "the exploration rules against one another"),
    "accuracy": Part("control.accuracy", "textbook problems, beside IPOPT"),
    "control": Part(
        "control.benchmark", "optimal control problems, beside IPOPT and Fatrop", has_options=True
    ),
    "examples": Part("control.stated_problems", "the examples, beside IPOPT"),
    "mpc": Part("mpc.step", "an MPC step, beside Fatrop's"),
    "export": Part("mpc.step", "the exported controller, beside the one in Python", "export"),
    "memory": Part("mpc.step", "a controller's memory over a long run", "memory"),
    "limits": Part("mpc.limits", "closed loops at their limits, beside IPOPT's"),
    "loops": Part("mpc.fresh_fields", "closed loops on fields that no tuning has seen"),
    "hard": Part(
        "mpc.hard_fields", "closed loops on the hard fields, with every method", has_options=True
    ),
    "urdf": Part("loaders.urdf_files", "load_urdf, beside Pinocchio"),
    "mjcf": Part("loaders.mjcf_files", "load_mjcf, beside MuJoCo", has_options=True),
    "reach": Part("loaders.urdf_to_reach", "from a Panda's URDF to a reach, with a cold cache"),
    "large": Part(
        "legged.large_robots",
        "a quadruped and a humanoid: compiling and iterating",
        has_options=True,
    ),
    "gaits": Part("legged.gaits", "a trot and a jump, beside Crocoddyl", has_options=True),
    "gait": Part("mpc.ant_gait", "the ant's walk, on our model and in MuJoCo", has_options=True),
    "dynobench": Part(
        "dynobench.benchmark",
        "Dynobench, beside IPOPT and OMPL",
        has_options=True,
        needs_folder=True,
    ),
    "clutter": Part(
        "clutter.benchmark",
        "MotionBenchMaker's arms, beside OMPL",
        has_options=True,
        needs_folder=True,
    ),
}


def usage() -> str:
    lines = [
        f"  {name + ' FOLDER' * part.needs_folder:18}{part.summary}" for name, part in PARTS.items()
    ]
    return "\n".join([__doc__, "parts:", *lines])


def run_here(name: str, options: list[str]) -> None:
    """The part reads `options` as its own command line."""
    part = PARTS[name]
    sys.argv = [f"run.py {name}", *options]
    getattr(importlib.import_module(part.module), part.function)()


def run_each(names: list[str]) -> None:
    """A process for each part, so that none inherits another's caches, threads or failure."""
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, __file__, name], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


def main(arguments: list[str]) -> None:
    if not arguments:
        run_each([name for name, part in PARTS.items() if not part.needs_folder])
        return
    first, *rest = arguments
    unknown = [word for word in arguments if word not in PARTS]
    if first in ("-h", "--help"):
        print(usage())
    elif not unknown and rest:
        run_each(arguments)
    elif not unknown or (first in PARTS and PARTS[first].has_options):
        run_here(first, rest)
    else:
        sys.exit(f"there is no benchmark or option {unknown[0]!r}\n\n{usage()}")


if __name__ == "__main__":
    main(sys.argv[1:])
