"""The first release, from the history of this clone, for benchmarks that compare with it."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "c9f0e13"
_IMPORTED_AS = {
    "svddp_model": "svddp/model",
    "codegen": "svddp/codegen",
    "solvers": "svddp/solvers",
    "benchmarks/timing.py": "released_timing.py",
}


def unpack_release(folder):
    """With `folder` as its PYTHONPATH, a process imports the release's svddp and its timers."""
    root = Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "archive", RELEASE, *_IMPORTED_AS], cwd=root)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    Path(folder, "svddp").mkdir()
    for name, imported_as in _IMPORTED_AS.items():
        Path(folder, name).rename(Path(folder, imported_as))
