"""Statistical catch-at-age analysis. See docs/scaa.md.

Fitting a model needs the optional dependencies that `pip install ".[scaa]"` installs.
"""

from mse.scaa.analysis_folder import Analysis
from mse.scaa.mortality import mortality_experiment
from mse.scaa.recruitment import recruitment_experiment
from mse.scaa.single import fit, simulate

__all__ = ["Analysis", "fit", "mortality_experiment", "recruitment_experiment", "simulate"]
