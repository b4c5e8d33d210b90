"""Names for the kinds of value that no single class describes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

# SymPy is slow to import, and the model may not import JAX, so their classes cannot be named here.
SymPyExpression: TypeAlias = Any
NumPyOrJaxArray: TypeAlias = Any

# A symbol as the user declared it, or as a declaration handed it back.
UserSymbol: TypeAlias = ca.SX | ca.MX | SymPyExpression
# What a user writes in a model: a CasADi or SymPy expression, numbers, or a list of those.
Expression: TypeAlias = ca.SX | ca.MX | SymPyExpression | float | np.ndarray | Sequence[Any]
# Numbers for several variables: one flat array, or a dict by name or by symbol.
NamedNumbers: TypeAlias = ArrayLike | Mapping[str | UserSymbol, ArrayLike]

# Values for parameters, by name or by symbol.
ParameterValues: TypeAlias = Mapping[str | UserSymbol, Any]

FilePath: TypeAlias = str | os.PathLike[str]
