"""Exact derivatives of symbolic models, emitted as JAX functions and as C."""

from svddp.codegen.builds.toolchain import BuildError
from svddp.codegen.convert import to_jax
from svddp.codegen.export import Derivatives, derivatives, write_jax

__all__ = ["BuildError", "Derivatives", "derivatives", "to_jax", "write_jax"]
