import os
import subprocess
import sys

import pytest

from svddp.codegen import BuildError
from svddp.codegen.builds import cache, toolchain

SOURCE = "int answer(void) { return 42; }"
SCRIPT = f"from svddp.codegen.builds.toolchain import build; print(build({SOURCE!r})[0].answer())"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SVDDP_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_two_processes_build_at_once_and_a_truncated_file_is_rebuilt(folder):
    runs = [subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE) for _ in "ab"]
    assert [run.communicate()[0].strip() for run in runs] == [b"42", b"42"]
    (library,) = folder.iterdir()
    os.truncate(library, library.stat().st_size // 2)
    assert toolchain.build(SOURCE)[0].answer() == 42


def test_a_second_build_runs_no_compiler_unless_its_key_changes(folder, monkeypatch):
    key = toolchain.build(SOURCE)[1]
    with monkeypatch.context() as patch:
        patch.setattr(toolchain, "_compile", None)
        assert toolchain.build(SOURCE)[1] == key
    monkeypatch.setattr(toolchain, "machine", lambda: "another CPU")
    assert toolchain.build(SOURCE)[1] != key


def test_a_failing_compiler_is_quoted(folder):
    with pytest.raises(BuildError, match="failed"):
        toolchain.build("not C")


def test_a_cache_that_cannot_be_written_warns_and_works(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setenv("SVDDP_CACHE_DIR", str(folder / "file" / "cache"))
    with pytest.warns(UserWarning, match="cannot write"):
        cache.write("entry", b"content")
    assert cache.read("entry") == b"content"
