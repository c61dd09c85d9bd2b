"""Future abundance estimates and their CVs, (M19) to (M24), for many replicates at once."""

from collections.abc import Sequence

import attrs
import numpy as np

from mse._util.arrays import Floats
from mse.compiled.elementary import exp, log
from mse.compiled.kernels import OutVector, Vector, kernel
from mse.compiled.simd import (
    WIDTH,
    any_lane,
    at_least,
    at_most,
    in_every_lane,
    load,
    sqrt,
    store,
    where,
)
from mse.compiled.streams import Streams
from mse.definition.history import PSEUDO_ESTIMATE_CV
from mse.definition.settings import Surveys
from mse.definition.trial import Trial
from mse.sla import SurveyTable

# As whales grow scarce, a squared CV rises in proportion to BASE + SLOPE·K/P. These are the IWC's
# coefficients for the CV that a survey reports, and for the additional CV that it leaves out.
REPORTED_BASE, REPORTED_SLOPE = 0.02, 0.012
ADDITIONAL_BASE, ADDITIONAL_SLOPE = 0.1, 0.013
# In a trial with no surveys to fit, the stated CVs apply when the stock is at this share of K, as
# in the RMP's trials.
DEPLETION_OF_THE_CV = 0.6
# At or above this expected number of sightings, the IWC's program uses the expected number instead
# of a Poisson draw.
_MANY_SIGHTINGS = 70.0
_HIGHEST_CV = 10.0


@attrs.frozen(eq=False)
class SurveyNoise:
    """The random numbers for each simulated survey, which do not depend on the hunt.

    Attributes:
        normal: the standard normal number that gives the estimate's lognormal error, (M23).
        sightings_quantile: the uniform number that gives the Poisson count of sightings, (M21).
        share_present: the share of the stock that is in the survey area, (M22).
        cv_ratio: the factor on the reported CV², a chi-square over its degrees of freedom, (M24).

    Each array has shape (surveys, replicates).
    """

    normal: Floats
    sightings_quantile: Floats
    share_present: Floats
    cv_ratio: Floats

    @classmethod
    def draw(
        cls,
        streams: Streams,
        years: Sequence[int],
        partial_probability: float | Floats,
        partial_share: tuple[float, float],
        degrees_of_freedom: float,
    ) -> "SurveyNoise":
        """Draw the random numbers for the surveys in the given years."""
        share = np.ones((len(years), streams.replicates.size))
        if np.any(partial_probability):
            present = streams.gamma("survey share present", years, partial_share[0])
            absent = streams.gamma("survey share absent", years, partial_share[1])
            is_partial = streams.uniform("survey is partial", years) < partial_probability
            share = np.where(is_partial, present / (present + absent), share)
        half = degrees_of_freedom / 2
        return cls(
            streams.normal("survey error", years),
            streams.uniform("survey sightings", years),
            share,
            streams.gamma("survey cv", years, half) / half,
        )


def partial_probabilities(surveys: Surveys, streams: Streams) -> Floats:
    """Return each replicate's probability that a survey sees only part of the stock.

    This is π of (M22). It is either fixed or drawn from the trial's prior.
    """
    if not surveys.partial_probability_prior:
        return np.full(streams.replicates.size, surveys.partial_probability)
    a, b = surveys.partial_probability_prior
    (partial,) = streams.gamma("prior weight of partial surveys", [0], a)
    (whole,) = streams.gamma("prior weight of whole surveys", [0], b)
    return partial / (partial + whole)


class Surveyor:
    """Simulates surveys: turns true numbers into the estimates and CVs of a `SurveyTable`.

    A survey is less precise when whales are scarce. Two constants, θ² and η, scale the survey CV
    and the additional CV so that both have their stated values at the reference abundance P_anchor:

    (M19)  θ² = CV² / (0.02 + 0.012·k),   η = CV_add² / (0.1 + 0.013·k),   k = K / P_anchor
    """

    def __init__(
        self,
        trial: Trial,
        years: Sequence[int],
        noise: SurveyNoise,
        *,
        capacity: Floats,
        anchor_abundance: Floats,
        additional_cv: Floats,
    ) -> None:
        k = capacity / np.maximum(anchor_abundance, 1.0)
        self._theta2 = trial.surveys.cv * trial.surveys.cv / (REPORTED_BASE + REPORTED_SLOPE * k)
        self._eta = additional_cv * additional_cv / (ADDITIONAL_BASE + ADDITIONAL_SLOPE * k)
        self._capacity, self._noise = capacity, noise
        self._places = {year: place for place, year in enumerate(years)}
        self._biases = trial.scheduled(trial.surveys.bias, years)

    def observe(self, one_plus: Floats, table: SurveyTable, row: int) -> None:
        """Simulate the survey in row `row` of `table`, given that year's true 1+ numbers."""
        place, noise = self._places[int(table.years[row])], self._noise
        _observe(
            one_plus,
            self._capacity,
            self._theta2,
            self._eta,
            self._biases[place],
            noise.normal[place],
            noise.sightings_quantile[place],
            noise.share_present[place],
            noise.cv_ratio[place],
            PSEUDO_ESTIMATE_CV,
            table.estimates[row],
            table.cvs[row],
            table.alphas[row],
        )


@kernel
def _observe(
    one_plus: Vector,
    capacity: Vector,
    theta_squared: Vector,
    additional: Vector,
    bias: float,
    normal: Vector,
    sightings_quantile: Vector,
    share_present: Vector,
    cv_ratio: Vector,
    cv_of_zero: float,
    estimates: OutVector,
    cvs: OutVector,
    alphas: OutVector,
) -> None:
    """Simulate one survey in every replicate, and write its `estimates`, `cvs` and `alphas`.

    P is the true 1+ number, w the number of sightings, y a lognormal error, and n the degrees of
    freedom of the CV. θ² is `theta_squared` and η is `additional`; see `Surveyor`. For a zero
    estimate, `alphas` receives the estimate that one sighting would have given.

    (M20)  α² = 0.02·θ² + 0.1·η,   β² = 0.012·θ² + 0.013·η
    (M21)  w ~ Poisson(P / (β²·K)),  or that mean itself once it is 70 or more
    (M23)  estimate = bias·share·β²·K·w·y,   ln y ~ Normal(0, ln(1 + α²))
    (M24)  cv² = ln(1 + θ²·(0.02 + 0.012 / (w·β²))) · χ²_n / n
    """
    for at in range(0, one_plus.size, WIDTH):
        theta2, eta = load(theta_squared, at), load(additional, at)
        alpha2 = REPORTED_BASE * theta2 + ADDITIONAL_BASE * eta
        beta2 = REPORTED_SLOPE * theta2 + ADDITIONAL_SLOPE * eta
        per_sighting = beta2 * load(capacity, at)
        expected = load(one_plus, at) / per_sighting

        # The Poisson count by inversion, so that the same quantile serves every SLA.
        is_many = expected >= _MANY_SIGHTINGS
        term = exp(0.0 - expected)
        beyond = where(is_many, -1.0, load(sightings_quantile, at)) - term
        w = in_every_lane(0.0)
        for count in range(1, 200):
            if not any_lane(beyond > 0.0):
                break
            w = where(beyond > 0.0, count, w)
            term *= expected * (1.0 / count)
            beyond -= term
        w = where(is_many, expected, w)

        y = exp(sqrt(log(1.0 + alpha2)) * load(normal, at))
        one_sighting = bias * load(share_present, at) * per_sighting * y
        variance = log(1.0 + theta2 * (REPORTED_BASE + REPORTED_SLOPE / (at_least(w, 1.0) * beta2)))
        cv = at_most(sqrt(variance * load(cv_ratio, at)), _HIGHEST_CV)
        store(estimates, at, one_sighting * w)
        store(cvs, at, where(w > 0.0, cv, cv_of_zero))
        store(alphas, at, where(w > 0.0, np.nan, one_sighting))
