"""The forms in which the Python API takes an SLA."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from mse._util.files import FilePath
from mse.plugins.spec import SLASpec
from mse.sla import SLA, VectorSLA

# A class of SLA is a callable too.
SLAChoice: TypeAlias = FilePath | SLA | VectorSLA | SLASpec | Callable[..., Any]
SLAChoices: TypeAlias = SLAChoice | Iterable[SLAChoice] | Mapping[Any, SLAChoice]
