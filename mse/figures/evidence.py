"""The name under which `mse report` imports `mse.run.evidence.Evidence`."""

from mse.run.evidence import Evidence

__all__ = ["Evidence"]
