"""Types for the fields of records that pass between the host and the traced engine.

Such a field is a JAX array in the engine, and a NumPy array or a Python number on the host.
"""

from typing import Any, TypeAlias

import jax

Real: TypeAlias = jax.Array | float
Count: TypeAlias = jax.Array | int
Flag: TypeAlias = jax.Array | bool

# Arrays of floats, of whole numbers and of truth values. The two libraries' arrays share no static
# type that has their methods, so these names inform the reader and not the type checker.
Reals: TypeAlias = Any
Counts: TypeAlias = Any
Flags: TypeAlias = Any

# Records and tuples of such arrays, nested to any depth: a pytree.
Tree: TypeAlias = Any
# A whole number or, while the engine is traced for the interpreter, a symbol in the horizon.
Length: TypeAlias = Any
Shape: TypeAlias = tuple[Length, ...]
