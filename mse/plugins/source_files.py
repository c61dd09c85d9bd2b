"""Loading an SLA's source file, with the modules that it imports from the same folder.

The text is read once and sent to workers with the SLA, so every worker runs the code that was
hashed. The modules are imported under a private package name, so that two SLAs may each have their
own `helpers.py`.
"""

import ast
import builtins
import contextlib
import functools
import hashlib
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs

from mse._util.files import read_text
from mse._util.import_path import is_same_folder
from mse.plugins.data_files import FileVersions, recording_reads
from mse.plugins.fingerprint import is_library

_NEVER_BESIDE = frozenset({"mse", "slas", *sys.stdlib_module_names})
_MAIN = "__plugin__"
# The modules that carry out an import for another.
_IMPORTERS = ("importlib", "_frozen_importlib", __name__)
_importing = threading.RLock()
# The data files that each SLA's private package read when it was imported.
_data_read: dict[str, FileVersions] = {}


@attrs.frozen
class _Module:
    path: str
    text: str
    is_package: bool


@attrs.frozen(eq=False)
class Sources:
    """The source text of an SLA's file and of the modules that it imports, by module name."""

    modules: dict[str, _Module]

    @classmethod
    def of_file(cls, path: Path) -> "Sources":
        """Read a file, and the modules beside it that it imports."""
        modules = {_MAIN: _Module(str(path.resolve()), read_text(path), is_package=False)}
        _gather(modules, _MAIN, path.resolve().parent, only_package=None)
        return cls(modules)

    @classmethod
    def of_installed(cls, module: ModuleType) -> "Sources":
        """Read a module, and what it imports from the same top-level package."""
        path = Path(getattr(module, "__file__", None) or "")
        if path.suffix != ".py":
            return cls({})
        is_package = path.name == "__init__.py"
        modules = {module.__name__: _Module(str(path), read_text(path), is_package)}
        root = path.parents[module.__name__.count(".") + is_package]
        _gather(modules, module.__name__, root, only_package=module.__name__.split(".")[0])
        return cls(modules)

    @functools.cached_property
    def digest(self) -> str:
        texts = sorted((name, module.text) for name, module in self.modules.items())
        return hashlib.sha256(repr(texts).encode()).hexdigest()

    def others(self) -> list[str]:
        """Return the dotted names that these modules import from outside the SLA's folder."""
        dotted = (n for name, each in self.modules.items() for n in _imported_names(name, each))
        parts = (name.split(".") for name in dotted if name.split(".")[0] not in self.modules)
        return sorted({".".join(each[: n + 1]) for each in parts for n in range(len(each))})

    def load(self) -> ModuleType:
        """Import the SLA's file from the stored text, once in each process, and return it."""
        package = self._package
        with _importing:
            if not any(getattr(finder, "package", None) == package for finder in sys.meta_path):
                sys.meta_path.insert(0, _Importer(package, self.modules))
                folder = str(Path(self.modules[_MAIN].path).parent)
                if is_same_folder(folder, ""):
                    sys.meta_path.append(_FolderFinder(folder))
            if (name := f"{package}.{_MAIN}") in sys.modules:
                return sys.modules[name]
            with recording_reads(_data_read.setdefault(package, FileVersions())):
                return importlib.import_module(name)

    def unload_if_data_changed(self) -> None:
        """Make the next `load` run the file again, if a data file that it read has been edited."""
        with _importing:
            if _data_read.get(self._package, FileVersions()).have_changed():
                del _data_read[self._package]
                for name in [name for name in sys.modules if name.startswith(self._package)]:
                    del sys.modules[name]

    @functools.cached_property
    def _package(self) -> str:
        identity = f"{self.digest} {self.modules[_MAIN].path}".encode(errors="replace")
        return f"mse_plugin_{hashlib.sha256(identity).hexdigest()[:16]}"


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that serves the stored source text as the modules of a private package."""

    def __init__(self, package: str, modules: dict[str, _Module]) -> None:
        self.package = package
        self.modules = {f"{package}.{name}": module for name, module in modules.items()}
        self.modules[package] = _Module(modules[_MAIN].path, "", is_package=True)

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if fullname not in self.modules:
            return None
        is_package = self.modules[fullname].is_package
        return importlib.machinery.ModuleSpec(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        source = self.modules[module.__name__]
        module.__file__ = source.path
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        with self._separate_numba_cache(source):
            exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    @contextlib.contextmanager
    def _separate_numba_cache(self, source: _Module) -> Iterator[None]:
        """Give a user's own numba functions a cache folder for this version of their source.

        numba's cache records the module's name, and the private name changes with every edit.
        """
        if not ("numba" in source.text and "cache" in source.text):
            yield
            return
        import numba

        from mse.compiled.cache import cache_folder

        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder() / "plugins" / self.package)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = usual

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = f"{self.package}.{name.split('.')[0]}"
        if level or top not in self.modules:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[top]


@attrs.frozen
class _FolderFinder(importlib.abc.MetaPathFinder):
    """An import hook that finds modules in an SLA's folder which were not read in advance.

    These are compiled extensions, and modules that are named only in a pickle or passed to
    `import_module`. Such modules keep their ordinary names, which could clash between folders, so
    the hook works only if the SLA's folder is the working folder. The hook serves only imports by
    the user's code, so that a library which looks for an optional module never loads one from the
    SLA's folder.
    """

    folder: str

    def find_spec(
        self, fullname: str, path: Any = None, target: Any = None
    ) -> importlib.machinery.ModuleSpec | None:
        frames = traceback.walk_stack(inspect.currentframe())
        callers = (str(frame.f_globals.get("__name__")) for frame, _ in frames)
        asking = next((name for name in callers if not name.startswith(_IMPORTERS)), __name__)
        if path is not None or is_library(asking) or not is_same_folder(self.folder, ""):
            return None
        return importlib.machinery.PathFinder.find_spec(fullname, [self.folder])


def _gather(modules: dict[str, _Module], name: str, root: Path, only_package: str | None) -> None:
    """Add to `modules` all that module `name` imports from the folder `root`, recursively."""
    for imported in _imported_names(name, modules[name]):
        parts = imported.split(".")
        if parts[0] != only_package and (only_package or parts[0] in _NEVER_BESIDE):
            continue
        for depth in range(1, len(parts) + 1):
            dotted = ".".join(parts[:depth])
            if dotted not in modules:
                found = _find(root, parts[:depth])
                if found is None:
                    break
                modules[dotted] = found
                _gather(modules, dotted, root, only_package)


def _find(root: Path, parts: list[str]) -> _Module | None:
    folder = root.joinpath(*parts)
    for path in (folder / "__init__.py", folder.with_name(f"{folder.name}.py")):
        if path.is_file():
            text = read_text(path) if path.stat().st_size else ""
            return _Module(str(path), text, is_package=path.name == "__init__.py")
    if folder.is_dir() and (len(parts) > 1 or not _is_installed(parts[0])):
        return _Module(str(folder), "", is_package=True)
    return None


def _is_installed(name: str) -> bool:
    found = importlib.util.find_spec(name)
    return found is not None and found.origin is not None


def _imported_names(name: str, module: _Module) -> Iterator[str]:
    """Yield the full dotted name of everything that a module's import statements name."""
    package = name.split(".") if module.is_package else name.split(".")[:-1]
    for node in ast.walk(ast.parse(module.text, module.path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = package[: len(package) + 1 - node.level] if node.level else []
            base = [*parent, *([node.module] if node.module else [])]
            yield from (".".join([*base, alias.name]) for alias in node.names)
