import os
import shlex
import subprocess
import sys

import pytest

from svddp.codegen import BuildError
from svddp.codegen.builds import cache, toolchain
from svddp.model import ModelError

SOURCE = "int answer(void) { return 42; }"
SCRIPT = f"""
import sys
from svddp.codegen.builds.toolchain import build
print("ready", flush=True)
sys.stdin.read()
print(build({SOURCE!r})[0].answer())
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SVDDP_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_eight_processes_build_once_and_a_truncated_file_is_rebuilt(folder, tmp_path_factory):
    counting = tmp_path_factory.mktemp("compiler") / "cc"
    real = shlex.join(toolchain.find_compiler())
    counting.write_text(f'#!/bin/sh\necho "$@" >> "$0.log"\nsleep 0.5\nexec {real} "$@"\n')
    counting.chmod(0o755)
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command, environment = [sys.executable, "-c", SCRIPT], os.environ | {"CC": str(counting)}
    runs = [subprocess.Popen(command, env=environment, **options) for _ in range(8)]
    assert [run.stdout.readline().strip() for run in runs] == [b"ready"] * 8
    for run in runs:
        run.stdin.close()
    assert [(run.stdout.read().strip(), run.wait()) for run in runs] == [(b"42", 0)] * 8
    assert counting.with_suffix(".log").read_text().count("unit0.c") == 1

    (library,) = folder.iterdir()
    os.truncate(library, library.stat().st_size // 2)
    again = subprocess.run(command, env=environment, input=b"", stdout=subprocess.PIPE, check=True)
    assert again.stdout.split() == [b"ready", b"42"]


def test_the_longest_unused_entries_go_first_and_other_files_never(folder, monkeypatch):
    monkeypatch.setenv("SVDDP_CACHE_MEGABYTES", "0.0035")
    (folder / "notes.so").write_bytes(bytes(9000))
    first, second, third, fourth = (f"{cache.fingerprint(i)}.so" for i in range(4))
    for age, name in enumerate([first, second, third]):
        cache.write(name, bytes(1000))
        os.utime(folder / name, (age, age))
    assert cache.read(first) == bytes(1000)
    cache.write(fourth, bytes(1000))
    assert {path.name for path in folder.iterdir()} == {"notes.so", first, third, fourth}
    cache.clear()
    assert [path.name for path in folder.iterdir()] == ["notes.so"]


def test_a_cache_with_no_room_still_builds(folder, monkeypatch):
    monkeypatch.setenv("SVDDP_CACHE_MEGABYTES", "0")
    libraries = [toolchain.Build([SOURCE.replace("42", str(i))]) for i in range(3)]
    assert [started.library().answer() for started in libraries] == [0, 1, 2]


@pytest.mark.parametrize("given", ["1 GB", "-1", "nan"])
def test_a_bad_size_limit_is_named(folder, monkeypatch, given):
    monkeypatch.setenv("SVDDP_CACHE_MEGABYTES", given)
    with pytest.raises(ModelError, match="SVDDP_CACHE_MEGABYTES"):
        toolchain.build(SOURCE)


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
