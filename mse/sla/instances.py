"""From a ready-made SLA back to its class and parameters, so that it can be labelled and tuned."""

import dataclasses
from typing import Any

import attrs

from mse.sla.fingerprint import fingerprint
from mse.sla.parameters import parameters_of


def arguments_of(instance: Any) -> dict[str, Any] | None:
    """What its class must be given to make this very instance, if that can be told."""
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
    if attrs.has(kind):
        fields = attrs.fields(kind)
        return {
            f.alias: f.default.factory for f in fields if not getattr(f.default, "takes_self", True)
        }
    made = {field.name: field.default_factory for field in dataclasses.fields(kind)}
    return {name: factory for name, factory in made.items() if callable(factory)}
