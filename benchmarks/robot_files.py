"""Where the benchmarks and the tests find robot files. All of them come from installed packages."""

import warnings
from functools import cache
from importlib import metadata
from pathlib import Path

from svddp.model import Robot, UnmodelledWarning, load_urdf


@cache
def package_files(package: str, suffix: str) -> dict[str, Path]:
    """A package's files of one kind, by their path in it. The package is not imported."""
    files = sorted(metadata.files(package) or [])
    return {file.as_posix(): Path(file.locate()) for file in files if file.suffix == suffix}


def example_files(suffix: str = ".urdf") -> dict[str, Path]:
    """The files of example-robot-data, by their path below its folder of robots."""
    files = package_files("example-robot-data", suffix)
    return {name.partition("/robots/")[2]: path for name, path in files.items()}


def example_file(ending: str) -> Path:
    """The one file of example-robot-data whose path ends so.

    For example: "panda.urdf", "go2.urdf", "go2.srdf" or "g1_29dof_rev_1_0.urdf".
    """
    return _only_match(ending, "example-robot-data")


def gymnasium_file(name: str) -> Path:
    """The MJCF file of one of Gymnasium's robots, such as "ant.xml"."""
    return _only_match(f"mujoco/assets/{name}", "gymnasium")


def load_quietly(path: Path, floating: bool = False, locked: dict | None = None) -> Robot:
    """`load_urdf` without its warning about what the file holds and the model leaves out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnmodelledWarning)
        return load_urdf(path, floating, locked)


def _only_match(ending: str, package: str) -> Path:
    files = package_files(package, Path(ending).suffix)
    matches = [name for name in files if name.endswith(f"/{ending}")]
    if len(matches) != 1:
        raise LookupError(f"{package} has {len(matches)} files that end in {ending!r}: {matches}")
    return files[matches[0]]
