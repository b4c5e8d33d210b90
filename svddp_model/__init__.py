"""What users write: optimal control problems in CasADi or SymPy."""

from svddp.model.errors import ModelError
from svddp.model.problem import Problem

__all__ = ["ModelError", "Problem"]
