"""Finding the SLA that a user means: by its name, its file, its program or the object itself."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import importlib.util
import inspect
import numbers
import os
import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs

from mse._util.arguments import option
from mse._util.import_path import installation_path, is_same_folder
from mse._util.shells import quoted
from mse.errors import InputError, unknown, warn
from mse.plugins.fingerprint import fingerprint, is_library
from mse.plugins.memory_spelling import warn_of_misspelt_memory
from mse.plugins.shared_state import SharedState
from mse.plugins.source_files import Sources
from mse.plugins.spec import InFile, SLASpec, parameters_of
from mse.sla import SLA, VectorSLA

_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>\w+))?", re.IGNORECASE)
_R_FILE = re.compile(r".+\.R", re.IGNORECASE)
_PROGRAM = "exec:"
_CLASS_MEMBERS = ("explain", "needs_catches", "caveat", "tuning_parameter", "tuning_trial")
_ENTRY_POINT_GROUP = "mse.slas"
# Format 1 identified the built-in SLAs by a digest of their source. These stand for version 1.
_WITTING_1 = "6808ae6efd0b2ff1afd3ee536d923bd88a5099905000f4208ae7503f5d1045cd"
_INTERIM_1 = "810b248e81ad3416f9a4330f8db1128643d7a4ecfd847eff45f590ca9654d344"
_FIXED_1 = "406a95e8246e4313c5405b8dfc104c26db224a11967af3a9982b54c4fc0eced4"
_VERSION_1 = {
    "lwFb": f"{_WITTING_1}:LwFb",
    "lwFc": f"{_WITTING_1}:LwFc",
    "interim": f"{_INTERIM_1}:Interim",
    "weighted-interim": f"{_INTERIM_1}:WeightedInterim",
    "constant": f"{_FIXED_1}:Constant",
    "need": f"{_FIXED_1}:Need",
    "zero": f"{_FIXED_1}:Zero",
}


def resolve_sla(sla: Any, *, checked: bool = True) -> SLASpec:
    """Return the `SLASpec` for text as `--sla` takes it, a class, an instance or a function.

    If `checked` is false, the parameters are not validated, and a required one may be missing.
    """
    if isinstance(sla, SLASpec):
        return sla
    is_text = isinstance(sla, str | os.PathLike)
    spec = unchecked_sla(os.fspath(sla)) if is_text else _from_object(sla)
    return spec.checked() if checked else spec


def resolve_slas(slas: Any) -> list[SLASpec]:
    """Return the SLAs for one SLA, several, or a mapping from labels to SLAs."""
    given = list(slas) if isinstance(slas, Iterable) and not isinstance(slas, str) else [slas]
    if isinstance(slas, Mapping):
        specs = [attrs.evolve(resolve_sla(sla), label=str(label)) for label, sla in slas.items()]
    else:
        specs = [resolve_sla(sla) for sla in given]
    labels = [spec.label for spec in specs]
    if not labels:
        raise InputError("no SLA was named; `mse list slas` shows them.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        hint = "; to tell two apart, give a dictionary of them by label"
        is_text = all(isinstance(each, str) for each in given)
        raise InputError(f"the SLA {repeated[0]!r} is given twice{'' if is_text else hint}")
    return specs


def unchecked_sla(text: str) -> SLASpec:
    """Return the SLA that `[LABEL=]NAME,key=value,...` describes, without validating it."""
    label, described = _split_label(text)
    name, *assignments = described.split(",")
    # A comma may be part of a file's name.
    while assignments and not _FILE.fullmatch(name) and _continues_path(name, assignments):
        name += f",{assignments.pop(0)}"
    spec = _named(name.strip())
    given = dict(spec.given)
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(
                f"{text}: write each parameter as name=value, with a decimal point, not as "
                f"{assignment!r}; give each SLA its own {option('--sla', 'text, in a list')}"
            )
        if key in given:
            raise InputError(f"{text}: {key} is set twice")
        parameter = spec.parameter(key)
        try:
            given[key] = parameter.parsed(value)
        except ValueError as error:
            raise InputError(f"{spec.name}: parameter {key}: {error}") from None
    return attrs.evolve(spec, label=label, given=given)


def _split_label(text: str) -> tuple[str, str]:
    """Return an SLA's label and the rest of its text. With no `LABEL=`, both are the whole text."""
    name, *assignments = text.split(",")
    label, equals, rest = (part.strip() for part in name.partition("="))
    # A file or program may have = in its name.
    is_path = name.startswith(_PROGRAM) or _is_file(name) or _continues_path(name, assignments)
    if not equals or is_path:
        return text, text
    if not (label and rest) or re.fullmatch(r"[-+.\d]+", rest):
        raise InputError(
            f"{text}: write an SLA's parameters after a comma, as in lwFc,p=2.2, and any label "
            "before its name, as in tuned=lwFc,p=2.2"
        )
    if label in registered_names():
        raise InputError(f"{text}: {label} is the name of an installed SLA; choose another label")
    return label, ",".join([rest, *assignments])


def _continues_path(name: str, rest: list[str]) -> bool:
    """Return whether a file name contains commas, and so was wrongly split at them.

    In the text that names an SLA, commas normally separate parameters. `name` is the text before
    the first comma, and `rest` has the later pieces. The result is True if rejoining `name` with
    one or more of those pieces gives the path of a file.
    """
    longer = (",".join([name, *rest[:count]]) for count in range(1, len(rest) + 1))
    return any(map(_is_file, longer))


def _is_file(name: str) -> bool:
    """Return whether an SLA's name is a file's path, ignoring any `exec:` or `:Class` part."""
    path = re.sub(r"(?<=\.py):\w+$", "", name.removeprefix(_PROGRAM))
    return os.path.isfile(os.path.expanduser(path))


def _named(name: str) -> SLASpec:
    """Return the SLA for an `exec:` program, a file or an installed name, with no parameter set."""
    if name.startswith(_PROGRAM):
        from mse.plugins.external import external_sla

        return external_sla(name, name.removeprefix(_PROGRAM))
    if match := _FILE.fullmatch(name):
        return _from_file(name, Path(match["path"]).expanduser(), match["name"])
    if _R_FILE.fullmatch(name) and name not in registered_names():
        from mse.plugins.r_sla import r_sla

        spec = r_sla(name, Path(name).expanduser())
        warn_of_misspelt_memory(Path(name).expanduser())
        return spec
    for file in (f"{name}.py", f"{name}.R"):
        if name not in registered_names() and os.path.isfile(file):
            raise InputError(f"unknown SLA {name!r}; did you mean '{file}'?")
    target = _as_sla(load_registered(name), name)
    if identity := _built_in_identity(name, target):
        return SLASpec(label=name, name=name, origin=target, source_hash=identity, is_built_in=True)
    module = sys.modules[_registered_module(name)]
    source_hash = f"{Sources.of_installed(module).digest}:{getattr(target, '__qualname__', '')}"
    return SLASpec(label=name, name=name, origin=target, source_hash=source_hash)


def _from_file(text: str, path: Path, name: str | None) -> SLASpec:
    """Load the SLA called `name` from a Python file, or the file's only SLA if `name` is None.

    `text` is what the user typed to select the SLA, and becomes its label.
    """
    try:
        sources = Sources.of_file(path)
        sources.unload_if_data_changed()
        generators = SharedState(None)
        module = sources.load()
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
        if isinstance(error, InputError) and not lines:
            raise
        place = f"{path}, line {lines[-1]}" if lines else path
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}: {kind}{error}") from error
    name = name or _only_sla(module, path)
    if not hasattr(module, name):
        hint = "" if _slas_in(module) else "the file defines no SLA."
        raise InputError(f"{path}: {unknown('SLA', name, _slas_in(module), hint=hint)}")
    _warn_of_unused_declarations(module, _as_sla(getattr(module, name), text), path)
    warn_of_misspelt_memory(path)
    if used := generators.used_generators():
        warn(
            f"{path} uses {used[0]} while it is loaded. Unless the file sets a seed of its own, "
            "every command and every worker gets other numbers; draw from block.random instead"
        )
    # The user's modules elsewhere on sys.path do not travel with the file, but they do count.
    others = [sys.modules[n] for n in sources.others() if n in sys.modules and not is_library(n)]
    digests = [sources.digest, *(Sources.of_installed(other).digest[:16] for other in others)]
    source_hash = f"{'+'.join(digests)}:{name}"
    return SLASpec(label=text, name=text, origin=InFile(sources, name), source_hash=source_hash)


def _warn_of_unused_declarations(module: ModuleType, target: Any, path: Path) -> None:
    """Warn if an SLA is a function, but its file defines names that only a class can use.

    For example, `explain` works as a method of an SLA's class, but is ignored at the top level of a
    module. `target` is the SLA.
    """
    for name in _CLASS_MEMBERS if inspect.isfunction(target) else ():
        if name in vars(module) and name not in target.__code__.co_names:
            warn(
                f"{path}: {name} has no effect beside a function; write the SLA as a subclass of "
                f"mse.SLA or mse.VectorSLA, and put {name} inside the class"
            )


def _slas_in(module: ModuleType) -> list[str]:
    """Return the names of the classes or functions in a module that are most likely to be SLAs."""
    defined: dict[str, Any] = {}
    for name, value in vars(module).items():
        is_here = getattr(value, "__module__", None) == module.__name__
        is_alias = any(value is other for other in defined.values())
        if is_here and not name.startswith("_") and not is_alias:
            defined[name] = value
    classes = [name for name, value in defined.items() if _is_sla_class(value)]
    complete = [name for name in classes if not inspect.isabstract(defined[name])]
    functions = [name for name, value in defined.items() if inspect.isfunction(value)]
    marked = [f for f in functions if f == "block_limit" or hasattr(defined[f], "is_vectorised")]
    jitted = [name for name in functions if hasattr(defined[name], "is_jitted")]
    return complete or classes or marked or jitted or functions


def _only_sla(module: ModuleType, path: Path) -> str:
    names = _slas_in(module)
    if not names:
        raise InputError(
            f"{path} defines no subclass of mse.SLA or mse.VectorSLA; `mse new-sla NAME` writes one"
        )
    if len(names) > 1:
        first = f"{path}:{names[0]}"
        example = option(quoted(first), repr(first))
        raise InputError(f"{path} defines {', '.join(names)}; choose one, as in {example}")
    return names[0]


def _from_object(sla: Any) -> SLASpec:
    """Return the SLA for a class, instance or function, labelled as `--sla` would label it."""
    target, changes = _as_sla(sla, getattr(sla, "__name__", repr(sla))), {}
    if isinstance(sla, SLA | VectorSLA) and (found := _arguments_of(sla)) is not None:
        target, changes = type(sla), found
    if name := _registered_name_of(target):
        spec = _named(name)
    else:
        named = getattr(target, "func", target)
        name = getattr(named, "__name__", type(named).__name__).strip("<>")
        spec = SLASpec(label=name, name=name, origin=target, source_hash=fingerprint(target))
    # Labels cannot distinguish long arrays or functions, so the hash must.
    if opaque := [value for value in changes.values() if not _is_plain(value)]:
        spec = attrs.evolve(spec, source_hash=f"{spec.source_hash}+{fingerprint(opaque)[:16]}")
    return spec.with_parameters(changes) if changes else spec


def _arguments_of(instance: Any) -> dict[str, Any] | None:
    """Return the non-default arguments from which an instance's class would rebuild it exactly.

    The result is None if no such arguments can be found.
    """
    kind = type(instance)
    if attrs.has(kind):
        names = {field.alias: field.name for field in attrs.fields(kind) if field.init}
    elif dataclasses.is_dataclass(kind):
        names = {field.name: field.name for field in dataclasses.fields(kind) if field.init}
    else:
        return None
    try:
        values = {key: getattr(instance, name) for key, name in names.items()}
        defaults = {key: each.default for key, each in parameters_of(kind).items()}
        for key, factory in _factories(kind).items():
            defaults[key] = factory()
        changes = {k: v for k, v in values.items() if fingerprint(v) != fingerprint(defaults[k])}
        # A converter would act a second time, and an attribute set by hand would be lost.
        return changes if fingerprint(kind(**changes)) == fingerprint(instance) else None
    except Exception:
        return None


def _factories(kind: Any) -> dict[str, Any]:
    """Return the functions that make a class's default values, by parameter."""
    if attrs.has(kind):
        fields = attrs.fields(kind)
        return {
            f.alias: f.default.factory for f in fields if not getattr(f.default, "takes_self", True)
        }
    made = {field.name: field.default_factory for field in dataclasses.fields(kind)}
    return {name: factory for name, factory in made.items() if callable(factory)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, numbers.Real | str)


def _is_sla_class(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, SLA | VectorSLA)


def _as_sla(value: Any, name: str) -> Any:
    """Return `value` unchanged, or raise an `InputError` if it cannot be an SLA."""
    is_function = callable(value) and not inspect.isclass(value)
    if not (is_function or _is_sla_class(value) or isinstance(value, SLA | VectorSLA)):
        raise InputError(f"{name} is not a subclass of mse.SLA or mse.VectorSLA, or a function")
    return value


def registered_names() -> list[str]:
    """Return the names of the installed SLAs, the built-in ones among them."""
    return sorted(_entry_points(), key=str.casefold)


def load_registered(name: str) -> Any:
    """Import an installed SLA by name. Others are not imported, so a broken one does no harm."""
    if name not in _entry_points():
        # It may have been installed since this notebook started.
        importlib.invalidate_caches()
        _entry_points.cache_clear()
    if name not in _entry_points():
        hint = "give a name from `mse list slas`, or a .py or .R file."
        raise unknown("SLA", name, _entry_points(), hint=hint)
    entry_point, *rivals = _entry_points()[name].values()
    if rivals:
        packages = " and ".join(each.dist.name for each in (entry_point, *rivals) if each.dist)
        raise InputError(f"the SLA {name!r} is registered by {packages}; uninstall one")
    if hiding := _file_that_hides(entry_point.module.partition(".")[0]):
        raise InputError(
            f"the SLA {name!r} cannot be loaded, because {hiding} has the name of the package "
            "that holds it; rename that, or work in another folder"
        )
    try:
        return entry_point.load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the installed SLA {name!r} ({entry_point.value}) cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from error


def _file_that_hides(package: str) -> Path | None:
    """Return a file or folder in the working folder that shadows an installed package, or None."""
    if any(is_same_folder(entry, os.curdir) for entry in installation_path()):
        return None
    with contextlib.suppress(ImportError, ValueError):
        found = importlib.util.find_spec(package)
        for own in (Path(f"{package}.py"), Path(package, "__init__.py")):
            is_taken = found and found.origin and Path(found.origin).resolve() == own.resolve()
            # A project's own checkout holds the real package.
            if is_taken and not Path("pyproject.toml").exists():
                return Path.cwd() / own.parts[0]
    return None


def _registered_module(name: str) -> str:
    return next(iter(_entry_points()[name].values())).module


def _built_in_identity(name: str, target: Any) -> str | None:
    """Return the text that identifies a built-in SLA's code in results, or None for other SLAs.

    The text depends on the class's declared `version`, so editing a comment does not change it.
    """
    if _registered_module(name).partition(".")[0] != "slas":
        return None
    if target.version == 1 and name in _VERSION_1:
        return _VERSION_1[name]
    return f"version {target.version}:{target.__name__}"


def _registered_name_of(target: Any) -> str | None:
    place = f"{getattr(target, '__module__', '')}:{getattr(target, '__qualname__', '')}"
    return next((name for name, rivals in _entry_points().items() if place in rivals), None)


@functools.cache
def _entry_points() -> dict[str, dict[str, importlib.metadata.EntryPoint]]:
    """Return the entry points through which installed packages register SLAs.

    The result maps each SLA's name to a dictionary of its entry points, keyed by their
    `module:object` text.
    """
    by_name: dict[str, dict[str, importlib.metadata.EntryPoint]] = {}
    packages = set()
    # One package at a time, because `entry_points()` fails if any package's list is damaged.
    for package in importlib.metadata.distributions(path=installation_path()):
        try:
            listed = package.entry_points.select(group=_ENTRY_POINT_GROUP)
        except (TypeError, ValueError):
            warn(f"the installed package {package.name} has a damaged list of entry points")
            continue
        # Of two copies of a package, Python imports the first.
        if listed and package.name not in packages:
            packages.add(package.name)
            for entry_point in listed:
                by_name.setdefault(entry_point.name, {})[entry_point.value] = entry_point
    return by_name
