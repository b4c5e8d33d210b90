"""Exact derivatives of symbolic models, emitted as JAX functions and as C."""

from svddp.codegen.toolchain import BuildError

__all__ = ["BuildError"]
