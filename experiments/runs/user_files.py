"""From a user's "module" or "file.py" to the name under which Python imports that very file."""

import importlib.util
import re
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path

from svddp.codegen.builds.cache import fingerprint
from svddp.experiments.runs.user_modules import file_of, files, is_users_file
from svddp.model import ModelError


class _Aliases:
    """Finds files whose own names are taken, as test.py's is by the standard library."""

    def __init__(self) -> None:
        self._paths: dict[str, Path] = {}

    def name_for(self, path: Path) -> str:
        name = re.sub(r"\W", "_", path.stem) + "_" + fingerprint(path)[:8]
        self._paths[name] = path
        if self not in sys.meta_path:
            sys.meta_path.append(self)
        return name

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name not in self._paths:
            return None
        return importlib.util.spec_from_file_location(name, self._paths[name])


_ALIASES = _Aliases()


def module_name(source: str, folder: str) -> str:
    """The name to import for `source`, whose own imports are then looked for beside it."""
    is_file = source.endswith(".py")
    path = Path(folder, Path(source).expanduser() if is_file else f"{source}.py").absolute()
    if is_file and not path.is_file():
        raise ModelError(f"there is no file {path}")
    if str(path.parent) not in sys.path:
        # At the end, so that a user's queue.py does not replace Python's for everyone.
        sys.path.append(str(path.parent))
    name = path.stem
    if _needs_alias(path, is_file):
        name = _ALIASES.name_for(path)
    _refuse_namesakes(name, path.parent)
    return name


def _needs_alias(path: Path, is_file: bool) -> bool:
    """Whether the user means `path`, and Python would import something else by its name."""
    found = file_of(path.stem)
    if found is None:
        return is_file
    # A module's name means what Python finds, unless that is the user's own from elsewhere.
    means_path = is_file or (is_users_file(found) and path.is_file())
    return means_path and not found.samefile(path)


def _refuse_namesakes(name: str, folder: Path) -> None:
    """Python has one module of each name, so another folder's would be used in silence."""
    for module, found in files(name).items():
        for beside in (folder / f"{module}.py", folder / module / "__init__.py"):
            if beside.is_file() and is_users_file(found) and not beside.samefile(found):
                raise ModelError(
                    f"the module {module!r} is {found} in this process, not {beside}: "
                    "rename one of them, or run the two in separate processes"
                )
