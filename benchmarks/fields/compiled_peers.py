"""IPOPT and Fatrop with their functions compiled to machine code.

The stages are compiled once and mapped. The expanded horizon is 6 MB of C for the car, which GCC
had not built after two minutes at -O1.
"""

import contextlib
import tempfile
from dataclasses import dataclass

import casadi as ca

from svddp.solvers import Fatrop, Ipopt
from svddp.solvers.baselines.nlp import Transcription

_FOLDER = tempfile.TemporaryDirectory()


class _Compiling:
    def _built(self, graph):
        def create():
            transcription = Transcription(graph, ca.MX)
            # CasADi writes its C into the working directory.
            with contextlib.chdir(_FOLDER.name):
                return transcription, self._create(transcription)

        return graph.derived((type(self), repr(self)), create)

    def _casadi_options(self):
        flags = {"flags": ["-O2", "-march=native"], "directory": _FOLDER.name + "/"}
        return {"jit": True, "compiler": "shell", "jit_options": flags, "jit_serialize": "embed"}


@dataclass(frozen=True, kw_only=True)
class CompiledIpopt(_Compiling, Ipopt):
    pass


@dataclass(frozen=True, kw_only=True)
class CompiledFatrop(_Compiling, Fatrop):
    pass
