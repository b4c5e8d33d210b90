"""A user's modules: which ones a module imports, and loading them again after an edit."""

import ast
import importlib
import importlib.util
import site
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_OUR_PACKAGES = ("model", "codegen", "solvers", "systems", "experiments")
_STARTED = time.time()
# For each module, the sources of it and of all that it imports, as this process runs them.
_running: dict[str, list[str]] = {}


class _Source(NamedTuple):
    """A module's file, its text, and the names of the modules that it may import."""

    path: Path
    text: str
    imports: tuple[str, ...]


def sources(name: str) -> list[str]:
    """The texts of the module `name` and of the user's modules that it imports, directly or not."""
    return _texts(name, _scan(name))


def files(name: str) -> dict[str, Path]:
    """The files of those modules, by name."""
    return {module: source.path for module, source in _scan(name).items()}


def load(name: str) -> ModuleType:
    """Import `name` as its files are now: notebooks and Dask workers outlive an edit."""
    found = _scan(name)
    edited = {module for module, source in found.items() if _edited(module, source)}
    for module in _dependencies_first(name, found):
        texts = _texts(module, found)
        imports_changed = _running.get(module, texts) != texts
        if imports_changed or edited.intersection(_dependencies_first(module, found)):
            _reload(module, found[module].path)
        _running[module] = texts
    loaded = importlib.import_module(name)
    # Importing may have put more of the user's modules within reach.
    found = _scan(name)
    _running.update({module: _texts(module, found) for module in found})
    return loaded


def _edited(name: str, source: _Source) -> bool:
    """Whether a module that was imported before we first saw it may have changed since."""
    if name in _running or name not in sys.modules:
        return False
    compiled = _compiled(source.path)
    loaded = min(_STARTED, compiled.stat().st_mtime) if compiled.exists() else _STARTED
    return source.path.stat().st_mtime > loaded


def _reload(name: str, path: Path) -> None:
    # Python trusts its bytecode if the size is the same and the edit came in the same second.
    with suppress(OSError):
        _compiled(path).unlink()
    importlib.invalidate_caches()
    if name in sys.modules and name != "__main__":
        importlib.reload(sys.modules[name])


def _compiled(path: Path) -> Path:
    return Path(importlib.util.cache_from_source(str(path)))


def _texts(name: str, found: dict[str, _Source]) -> list[str]:
    return sorted(found[module].text for module in _dependencies_first(name, found))


def _dependencies_first(name: str, found: dict[str, _Source]) -> list[str]:
    """`name` and all that it reaches, each after what it imports unless they form a cycle."""
    order: list[str] = []
    visited: set[str] = set()

    def visit(module: str) -> None:
        if module in found and module not in visited:
            visited.add(module)
            for imported in found[module].imports:
                visit(imported)
            order.append(module)

    # As Python does, begin with the packages above it.
    for module in _with_parents(name):
        visit(module)
    return order


def _scan(name: str) -> dict[str, _Source]:
    """`name`, wherever it is, and the modules that it reaches outside installed packages."""
    found: dict[str, _Source] = {}
    waiting, visited = [name], {name}
    while waiting:
        module = waiting.pop()
        path = file_of(module)
        if path is None or (module != name and not is_users_file(path)):
            continue
        text = importlib.util.decode_source(path.read_bytes())
        package = module if path.name == "__init__.py" else module.rpartition(".")[0]
        named = [module, *_named_imports(text, package), *_held_modules(module)]
        imports = tuple(dict.fromkeys(parent for own in named for parent in _with_parents(own)))
        found[module] = _Source(path=path, text=text, imports=imports)
        waiting += [imported for imported in imports if imported not in visited]
        visited.update(imports)
    return found


def _with_parents(name: str) -> list[str]:
    """Importing a module imports the packages above it as well."""
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


@lru_cache(maxsize=1024)
def _named_imports(text: str, package: str) -> tuple[str, ...]:
    """Every import in `text`, even one inside a function that has not run yet."""
    try:
        tree = ast.parse(text)
    except SyntaxError:
        # Python reports it, if that module is ever imported.
        return ()
    return tuple(name for node in ast.walk(tree) for name in _imports_of(node, package))


def _imports_of(node: ast.AST, package: str) -> Iterator[str]:
    match node:
        case ast.Import(names=names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module=module, names=names, level=level):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * level + (module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in names)
        case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
            if ast.unparse(function).endswith(("import_module", "__import__")):
                with suppress(ImportError):
                    yield importlib.util.resolve_name(name, package)


def _held_modules(name: str) -> list[str]:
    """The modules behind the globals of `name`, which covers imports by a computed name."""
    held = []
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        if isinstance(value, ModuleType):
            # A package also holds whichever of its parts anyone has imported so far.
            held += [] if value.__name__.startswith(f"{name}.") else [value.__name__]
        elif callable(value) and isinstance(getattr(value, "__module__", None), str):
            held.append(value.__module__)
    return [module for module in held if module != "__main__"]


def file_of(name: str) -> Path | None:
    """The source file of the module `name`, found without running anything."""
    top, *parts = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    if parts:
        places = [Path(folder, *parts) for folder in spec.submodule_search_locations or []]
        files = [file for p in places for file in (p / "__init__.py", p.with_suffix(".py"))]
    else:
        files = [Path(spec.origin or "")]
    return next((file for file in files if file.suffix == ".py" and file.is_file()), None)


def is_users_file(file: str | Path) -> bool:
    """Whether `file` exists, and is neither part of svddp nor of anything installed."""
    path = Path(file)
    return path.is_file() and not any(map(path.is_relative_to, _installed()))


@cache
def _installed() -> list[Path]:
    """The folders of the standard library, of installed packages and of svddp, wherever it is."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    for package in _OUR_PACKAGES:
        folders += importlib.import_module(f"svddp.{package}").__path__
    # On Windows that list holds the environment's root, which may hold the user's work too.
    return [Path(folder) for folder in folders if folder != sys.prefix]
