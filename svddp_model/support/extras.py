"""Importing a package that only an extra installs."""

import importlib
from types import ModuleType

from svddp.model.support.errors import ModelError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(
            f"{purpose} needs the {extra!r} extra ({error}): "
            f"in svddp's folder, run pip install '.[{extra}]'"
        ) from None
