"""The future surveys of one replicate, in the symbols of docs/model.md."""

from math import exp, log, sqrt

import attrs
from scipy.stats import poisson

from mse.compiled.streams import Streams
from mse.definition.history import Survey
from mse.definition.trial import Trial


@attrs.frozen(kw_only=True)
class PlainSurveyor:
    """Simulates survey estimates of one replicate's 1+ number.

    Attributes:
        streams: the random numbers of this replicate alone.
        K: the replicate's carrying capacity, as drawn.
        P_anchor: the 1+ number in the year of the anchor survey, 2005 for West Greenland; or in a
            trial with no surveys to fit, 0.6·K.
        CV_add: the additional CV, the variation that the estimated CVs leave out.
    """

    trial: Trial
    streams: Streams
    K: float
    P_anchor: float
    CV_add: float

    def survey(self, year: int, P: float) -> Survey:
        """Simulate a survey in `year`, when the true number of animals is P.

        Below, w is the number of sightings, `share` is the share of the stock in the survey area,
        and y is a lognormal error. α² and β² set the survey's precision; see (M20).

        (M23)  estimate = bias·share·β²·K·w·y,   ln y ~ Normal(0, ln(1 + α²))

        With no sightings the estimate is zero. In place of a CV it then has its alpha, the
        estimate that one sighting would have given.
        """
        theta2, eta = self._theta2_and_eta()
        alpha2, beta2 = self._alpha2_and_beta2(theta2, eta)
        w = self._sightings(year, P, beta2)
        y = exp(sqrt(log(1 + alpha2)) * self.streams.normal("survey error", [year]).item())
        (bias,) = self.trial.scheduled(self.trial.surveys.bias, [year])
        one_sighting = bias * self._share_present(year) * beta2 * self.K * y
        if w == 0:
            return Survey(year=year, estimate=0.0, alpha=one_sighting)
        return Survey(year=year, estimate=w * one_sighting, cv=self._cv(year, w, theta2, beta2))

    def _theta2_and_eta(self) -> tuple[float, float]:
        """Return the constants θ² and η, which scale the survey CV and the additional CV.

        Both CVs rise as whales grow scarce. The constants give them their stated values when the 1+
        number is the reference abundance `P_anchor`.

        (M19)  θ² = CV² / (0.02 + 0.012·k),   η = CV_add² / (0.1 + 0.013·k),
               where k = K / max(P_anchor, 1)
        """
        CV, k = self.trial.surveys.cv, self.K / max(self.P_anchor, 1)
        return CV**2 / (0.02 + 0.012 * k), self.CV_add**2 / (0.1 + 0.013 * k)

    def _alpha2_and_beta2(self, theta2: float, eta: float) -> tuple[float, float]:
        """Return the two parts of an estimate's squared CV, which is about α² + β²·K/P.

        P is the true number of animals. θ² and η scale the survey CV and the additional CV.

        (M20)  α² = 0.02·θ² + 0.1·η,   β² = 0.012·θ² + 0.013·η
        """
        return 0.02 * theta2 + 0.1 * eta, 0.012 * theta2 + 0.013 * eta

    def _sightings(self, year: int, P: float, beta2: float) -> float:
        """Return the random number of sightings w in a survey of P animals.

        `beta2` is β² of (M20), and β²·K is the number of animals that one sighting represents.

        (M21)  w ~ Poisson(P / (β²·K)),  or that mean itself once it is 70 or more
        """
        mean = P / (beta2 * self.K)
        if mean >= 70:
            return mean
        return float(poisson.ppf(self.streams.uniform("survey sightings", [year]).item(), mean))

    def _share_present(self, year: int) -> float:
        """Return the share of the stock that is in the survey's area.

        (M22)  share ~ Beta(a, b) with probability π, and otherwise share = 1
        """
        surveys, streams = self.trial.surveys, self.streams
        if streams.uniform("survey is partial", [year]).item() >= self._pi():
            return 1.0
        a, b = surveys.partial_share
        present = streams.gamma("survey share present", [year], a).item()
        absent = streams.gamma("survey share absent", [year], b).item()
        return present / (present + absent)

    def _pi(self) -> float:
        """Return π, the probability of a partial survey: fixed, or drawn once from a beta prior."""
        surveys, streams = self.trial.surveys, self.streams
        if not surveys.partial_probability_prior:
            return surveys.partial_probability
        a, b = surveys.partial_probability_prior
        partial = streams.gamma("prior weight of partial surveys", [0], a).item()
        whole = streams.gamma("prior weight of whole surveys", [0], b).item()
        return partial / (partial + whole)

    def _cv(self, year: int, w: float, theta2: float, beta2: float) -> float:
        """Return the CV that a survey with w sightings reports, which is at most 10.

        The reported CV is itself random, with n = `surveys.cv_degrees_of_freedom`. θ² and β² are
        the constants of (M19) and (M20).

        (M24)  cv² = ln(1 + θ²·(0.02 + 0.012 / (w·β²))) · χ²_n / n
        """
        n = self.trial.surveys.cv_degrees_of_freedom
        chi2 = 2 * self.streams.gamma("survey cv", [year], n / 2).item()
        return min(sqrt(log(1 + theta2 * (0.02 + 0.012 / (w * beta2))) * chi2 / n), 10)
