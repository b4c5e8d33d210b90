"""IPOPT and Fatrop with their functions compiled to machine code."""

import tempfile
from dataclasses import dataclass

import casadi as ca

from svddp.solvers import Fatrop, Ipopt
from svddp.solvers.nlp import Transcription

_FOLDER = tempfile.TemporaryDirectory()


class _Compiling:
    def _built(self, graph):
        def create():
            transcription = Transcription(graph, ca.MX)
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
