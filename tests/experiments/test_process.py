"""The command as a process: Ctrl-C, and its cache of compiled code."""

import os
import signal
import subprocess
import sys

import casadi as ca
import pytest

from svddp.experiments.cli import main
from svddp.model import Problem
from svddp.solvers import DDP

# The user's moment is given by the name of a module that is about to be imported.
INTERRUPTED_AT = """
import os, signal, sys, time
from svddp.experiments.cli import main

class Interrupting:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            try:
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(30)
            except BaseException:
                pass

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
main(["cache"])
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize("module", ["click", "casadi", "jax"])
def test_ctrl_c_ends_the_command_even_where_a_library_swallows_it(module):
    command = [sys.executable, "-c", INTERRUPTED_AT, module]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr, ended.stdout) == (130, "svddp: interrupted\n", "")


def test_the_command_gives_ctrl_c_back_to_its_caller():
    before = signal.getsignal(signal.SIGINT)
    main(["cache"])
    assert signal.getsignal(signal.SIGINT) is before


def test_the_cache_is_shown_and_cleared_and_other_files_stay(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SVDDP_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("SVDDP_CACHE_MEGABYTES", raising=False)
    (tmp_path / "notes.txt").write_text("mine")
    p = Problem(3, 0.1)
    x, u = p.state("x"), p.control("u")
    p.ode(x, ca.tanh(u) - ca.sinh(x))
    p.running_cost(x**2 + u**2)
    DDP(backend="native").solve(p, [1.0])
    main(["cache"])
    assert ": 0 files" not in capsys.readouterr().out
    main(["cache", "--clear"])
    assert capsys.readouterr().out == f"{tmp_path}: 0 files, 0.0 MB of 1000 MB\n"
    assert (tmp_path / "notes.txt").read_text() == "mine"
