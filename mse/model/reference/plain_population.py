"""The population of one replicate, age by age, with the changes that a trial applies to it.

The symbols are those of docs/model.md:

    N_a         the animals of one sex that are aged a; the last age, x, is a pooled class
    P, K        the animals aged 1 and over, and their carrying capacity
    S, S0       the yearly survival of those animals, and of calves
    m           the age at first parturition
    b_K, b_max  the calves for each mature female at K, and at zero density
    A, z        the resilience and the degree of compensation
    t, T        the years since management began, and the horizon
"""

import copy
from math import exp, floor, sqrt
from statistics import fmean

import attrs
from scipy.optimize import brentq

from mse._util.arrays import Floats
from mse.compiled.streams import Streams
from mse.definition.history import Catch
from mse.definition.schedule import Schedule
from mse.definition.trial import Trial
from mse.model.draws import Draws


@attrs.define(kw_only=True)
class AgeStructuredPopulation:
    """Numbers by sex and age at the start of a year. The rates may be changed between steps."""

    msyr: float
    msyl: float = 0.6
    of_mature: bool = False
    max_age: int = 15
    density_lag: int = 0
    parturition_age: int
    calf_survival: float
    adult_survival: float
    carrying_capacity: float
    initial_one_plus: float

    resilience: float = attrs.field(init=False)
    compensation: float = attrs.field(init=False)
    birth_rate_at_k: float = attrs.field(init=False)
    mature_share: float = attrs.field(init=False)
    males: list[float] = attrs.field(init=False)
    females: list[float] = attrs.field(init=False)
    past_depletion: list[float] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.parturition_age = min(self.parturition_age, self.max_age - 1)
        self.mature_share = self.adult_survival ** (self.parturition_age - 1)
        self.compensation = self._compensation()
        self.resilience = self.resilience_for(self.msyr)
        self.birth_rate_at_k = self._birth_rate_at_k()
        self.males, self.females = self._stable_ages(), self._stable_ages()
        self.past_depletion = [self._depletion()] * self.density_lag

    @property
    def one_plus(self) -> float:
        """The number P of animals aged 1 and over."""
        return sum(self.males[1:]) + sum(self.females[1:])

    @property
    def mature_females(self) -> float:
        """The number of females at or above the age of first parturition."""
        return sum(self.females[self.parturition_age :])

    # A year

    def step(
        self,
        male_removals: float = 0.0,
        female_removals: float = 0.0,
        *,
        birth_noise: float = 0.0,
        birth_multiplier: float = 1.0,
        event_size: float = 0.0,
    ) -> None:
        """Advance one year: the hunt, survival, births, and then any mortality event."""
        self.males = self._aged(self._hunted(self.males, male_removals))
        self.females = self._aged(self._hunted(self.females, female_removals))
        b = self._with_noise(self._birth_rate(), birth_noise)
        self.males[0] = self.females[0] = self._calves_of_each_sex(b, birth_multiplier)
        self.males = self._after_event(self.males, event_size)
        self.females = self._after_event(self.females, event_size)
        self.past_depletion.append(self._depletion())

    def _hunted(self, N: list[float], C: float) -> list[float]:
        """Return one sex's numbers after C of them are removed, evenly over ages 1+.

        (M1)  N_a ← N_a · max(0, 1 − C / (N_1 + … + N_x)),  for a ≥ 1
        """
        calves, *older = N
        escaping = 1 - C / sum(older) if sum(older) > C else 0.0
        return [calves, *(N_a * escaping for N_a in older)]

    def _aged(self, N: list[float]) -> list[float]:
        """Return one sex's survivors, aged by one year, with zero calves.

        (M2)  N_1 ← S0·N_0,   N_(a+1) ← S·N_a,   N_x ← S·(N_(x−1) + N_x)
        """
        S, S0 = self.adult_survival, self.calf_survival
        return [0.0, S0 * N[0], *(S * N_a for N_a in N[1:-2]), S * (N[-2] + N[-1])]

    def _birth_rate(self) -> float:
        """Return the birth rate b, in calves per mature female, before any random noise.

        b_K is the rate at K, A the resilience, z the degree of compensation and P the 1+ number.

        (M3)  b = max(10⁻⁶, b_K·(1 + A·(1 − (P/K)^z)))

        With a density lag, P/K is the one recorded that many years before.
        """
        b_K, A, z = self.birth_rate_at_k, self.resilience, self.compensation
        if self.density_lag:
            depletion = self.past_depletion[-self.density_lag]
        else:
            depletion = self._depletion()
        return max(1e-6, b_K * (1 + A * (1 - depletion**z)))

    def _depletion(self) -> float:
        """Return the depletion that controls births, which is usually the 1+ number P over K.

        If MSYR refers to mature animals, it is the depletion of the mature females instead. With S
        the sampled adult survival and m the age at first parturition:

        (M34)  P/K ← (the females aged m and over) / (μ·K/2),  with μ = S^(m−1) as drawn;
               and in (M9), (M10) and (M16), g(F) = (1 − S·(1 − F)) / (1 − S)
        """
        if self.of_mature:
            return self.mature_females / (self.mature_share * self.carrying_capacity / 2)
        return self.one_plus / self.carrying_capacity

    def _with_noise(self, b: float, epsilon: float) -> float:
        """Return the birth rate with the noise ε added to the logit of b/b_max.

        (M4)  b ← b_max if b ≥ 0.999·b_max, and otherwise b_max·b·e^ε / (b·e^ε + b_max − b),
              where b_max = b_K·(1 + A)
        """
        b_max = self.birth_rate_at_k * (1 + self.resilience)
        if b >= 0.999 * b_max:
            return b_max
        return b_max * b * exp(epsilon) / (b * exp(epsilon) + (b_max - b))

    def _calves_of_each_sex(self, b: float, f_B: float) -> float:
        """Return the number of calves of each sex born this year, at the birth rate b.

        f_B is the trial's factor on births, from (M18), and m is the age at first parturition.

        (M5)  N_0 = f_B·b·(the females aged m and over) / 2
        """
        return f_B * b * self.mature_females / 2

    def _after_event(self, N: list[float], d: float) -> list[float]:
        """Return one sex's numbers after an event has killed the share d.

        (M6)  N_a ← (1 − d)·N_a,  for every a
        """
        return [(1 - d) * N_a for N_a in N]

    # Density dependence. (M7), the birth noise, is in `Replicate`.

    def _g(self, F: float, *, spares_young: bool = False) -> float:
        """Return the birth rate that balances a steady harvest rate F, relative to the rate at K.

        S is adult survival and m is the age at first parturition. With `spares_young`, only mature
        animals are hunted, which is the same as setting m to 1.

        (M8)  g(F) = (1 − F)^(1−m) · (1 − S·(1 − F)) / (1 − S)
        """
        S, m = self.adult_survival, 1 if spares_young else self.parturition_age
        return (1 - F) ** (1 - m) * (1 - S * (1 - F)) / (1 - S)

    def _compensation(self) -> float:
        """Return the degree of compensation z that makes the yield greatest at MSYL.

        g(F) is the relative birth rate that balances a harvest rate F.

        (M9)  (MSYL^−z − 1) / z = (g(MSYR) − 1) / (MSYR·g′(MSYR))
        """
        S, m, F = self.adult_survival, 1 if self.of_mature else self.parturition_age, self.msyr
        g = self._g(F, spares_young=self.of_mature)
        slope = g * ((m - 1) / (1 - F) + S / (1 - S * (1 - F)))

        def excess(z: float) -> float:
            return (self.msyl**-z - 1) / z - (g - 1) / (F * slope)

        if excess(1e-6) > 0:
            raise ValueError("no positive z gives this MSYL at this MSYR")
        return brentq(excess, 1e-6, 200, xtol=1e-15)

    def resilience_for(self, msyr: float) -> float:
        """Return the resilience A at which the harvest rate `msyr` holds the population at MSYL.

        g(F) is the relative birth rate that balances a harvest rate F, and z is the degree of
        compensation.

        (M10)  A = (g(MSYR) − 1) / (1 − MSYL^z)
        """
        return (self._g(msyr, spares_young=self.of_mature) - 1) / (1 - self.msyl**self.compensation)

    def _birth_rate_at_k(self) -> float:
        """Return the birth rate at which an unhunted population just replaces itself.

        (M11)  b_K = 2·(1 − S) / (S0·S^(m−1))
        """
        S, S0, m = self.adult_survival, self.calf_survival, self.parturition_age
        return 2 * (1 - S) / (S0 * S ** (m - 1))

    def _stable_ages(self) -> list[float]:
        """Return one sex's initial numbers by age, in equilibrium under a steady harvest rate F.

        (M12)  g(F) = 1 + A·(1 − (P/K)^z),   N_a = N_0·S0·(S·(1 − F))^(a−1),
               with N_x divided by 1 − S·(1 − F), and N_0 such that N_1 + … + N_x = P/2

        If births respond to the mature animals, their depletion (P/K)·(1 − F)^(m−1) replaces P/K.
        """
        P, K = self.initial_one_plus, self.carrying_capacity

        def excess(F: float) -> float:
            depletion = P / K * ((1 - F) ** (self.parturition_age - 1) if self.of_mature else 1)
            return self._g(F) - 1 - self.resilience * (1 - depletion**self.compensation)

        F = brentq(excess, 0, 0.99, xtol=1e-15) if P < K else 0
        kept = self.adult_survival * (1 - F)
        N = [1.0] + [self.calf_survival * kept ** (a - 1) for a in range(1, self.max_age + 1)]
        N[-1] /= 1 - kept
        return [N_a * P / 2 / sum(N[1:]) for N_a in N]

    def mature_females_at_k_and_msyl(self) -> tuple[float, float]:
        """Return the mature females at K, and at the greatest yield of a hunt on mature animals.

        A steady hunt of that kind is balanced by the birth rate b_K·(1 + u), where u is in
        proportion to its harvest rate. With μ = S^(m−1), the mature females then number

        (M13)  M(u) = (K/2)·μ·(1 − u/A)^(1/z) / (1 + (1 − μ)·u)

        At K they number M(0). Their MSYL is where the yield, proportional to u·M(u), is greatest.
        """
        K, A, z = self.carrying_capacity, self.resilience, self.compensation
        mu = self.adult_survival ** (self.parturition_age - 1)

        def M(u: float) -> float:
            return K / 2 * mu * (1 - u / A) ** (1 / z) / (1 + (1 - mu) * u)

        def slope_of_log_yield(u: float) -> float:
            return 1 / u - 1 / (z * (A - u)) - (1 - mu) / (1 + (1 - mu) * u)

        if self.of_mature:
            return M(0), self.msyl * M(0)
        return M(0), M(brentq(slope_of_log_yield, 1e-12 * A, (1 - 1e-12) * A, xtol=1e-15))

    def one_plus_at_msyl(self) -> float:
        """Return P at the maximum yield of a hunt on all 1+ animals, which is usually MSYL·K.

        If MSYL refers to the mature animals, the result is the P at which F·P(F) is greatest. A
        steady hunt of all 1+ animals at the rate F leaves

        (M35)  P(F) = K·(1 − (g(F) − 1)/A)^(1/z)·(1 − F)^(1−m)
        """
        K, A, z = self.carrying_capacity, self.resilience, self.compensation
        S, m = self.adult_survival, self.parturition_age
        if not self.of_mature:
            return self.msyl * K

        def P(F: float) -> float:
            return K * (1 - (self._g(F) - 1) / A) ** (1 / z) * (1 - F) ** (1 - m)

        def slope_of_log_yield(F: float) -> float:
            g = self._g(F)
            slope_of_g = g * ((m - 1) / (1 - F) + S / (1 - S * (1 - F)))
            return 1 / F - slope_of_g / (z * (A + 1 - g)) + (m - 1) / (1 - F)

        highest = brentq(lambda F: self._g(F) - 1 - A, 0, 0.99, xtol=1e-15)
        return P(brentq(slope_of_log_yield, 1e-9 * highest, (1 - 1e-9) * highest, xtol=1e-15))


class Replicate:
    """One replicate of a trial, with its population projected to the start of management.

    `draws` holds this replicate's parameters, and `streams` its random numbers. The birth noise,
    mortality events and environmental changes of year t act on the yearly step that ends in year t.
    Those of t = 0 therefore act on the last step before management.

    Attributes:
        drawn: the population as conditioning drew it, in the model's first year.
        population: the population now, in year `t` of management.
        past: the 1+ number in each calendar year up to the start of management.
        survival: S in the future, which the survival offset may have raised.
    """

    def __init__(self, trial: Trial, draws: Draws, streams: Streams) -> None:
        self.trial, self.draws, self.streams = trial, draws, streams
        self.drawn = AgeStructuredPopulation(
            msyr=trial.population.fixed_msyr if draws.msyr is None else draws.msyr.item(),
            of_mature=trial.population.msyr_of == "mature",
            msyl=trial.population.msyl,
            max_age=trial.population.max_age,
            density_lag=trial.population.density_lag,
            parturition_age=int(draws.parturition_age.item()),
            calf_survival=draws.calf_survival.item(),
            adult_survival=draws.adult_survival.item(),
            carrying_capacity=draws.carrying_capacity.item(),
            initial_one_plus=draws.initial_one_plus.item(),
        )
        self.birth_noise, self.event_years = self._birth_noise(), self._event_years()

        self.population = copy.deepcopy(self.drawn)
        self.past = {trial.years.start: self.population.one_plus}
        last_year = trial.years.management - 1
        for year in range(trial.years.start, last_year):
            self.population.step(*self._past_removals(year), event_size=self._die_off(year + 1))
            self.past[year + 1] = self.population.one_plus
        self.t = -1
        self.survival = self.drawn.adult_survival
        if trial.events.size and trial.events.offset:
            self.survival = self._offset_survival()
        self._step(*self._past_removals(last_year))
        self.past[last_year + 1] = self.population.one_plus

    def hunt(self, strikes: float) -> None:
        """Advance one year, removing these strikes and the trial's bycatch."""
        male_share = self.trial.hunt.male_share
        males, females = self.bycatch()
        self._step(male_share * strikes + males, (1 - male_share) * strikes + females)

    def bycatch(self) -> tuple[float, float]:
        """Return this year's removals of males and of females that the SLA does not control."""
        total, male_share = self._now(self.trial.hunt.bycatch), self.trial.hunt.bycatch_male_share
        return male_share * total, (1 - male_share) * total

    def _past_removals(self, year: int) -> tuple[float, float]:
        """Return the true removals of males and of females in a year before management.

        The catch C lies a share u of the way from the low to the high catch series:

        (M32)  C = C_low + u·(C_high − C_low),  for strikes and for bycatch;
               strikes ← f·scale·strikes / (1 − L)

        f is the trial's factor on past strikes, L is the rate of whales struck and lost, and
        `scale` is the factor on strikes that leads to a required final depletion. u, L and `scale`
        are sampled for each replicate. In a trial that does not sample them, they are 0, 0 and 1.
        """
        history, draws = self.trial.history, self.draws
        (f,) = self.trial.scheduled(history.catch_multiplier, [year])
        u, L = _drawn_or(draws.high_catch_share, 0), _drawn_or(draws.loss_rate, 0)
        if history.loss_years and not history.loss_years[0] <= year <= history.loss_years[1]:
            L = 0
        factor = f * _drawn_or(draws.catch_scale, 1) / (1 - L)
        no_catch = Catch(year=year, male=0, female=0)
        low = next((c for c in history.catches if c.year == year), no_catch)
        high = next((c for c in history.high_catches if c.year == year), low)

        def C(column: str) -> float:
            return getattr(low, column) + u * (getattr(high, column) - getattr(low, column))

        return factor * C("male") + C("male_bycatch"), factor * C("female") + C("female_bycatch")

    def _die_off(self, year: int) -> float:
        """Return the share d of all animals that a past die-off kills on the way into `year`.

        The share is applied as a mortality event, by (M6).

        (M33)  d = the drawn die-off in each of the trial's die-off years, and otherwise 0
        """
        return _drawn_or(self.draws.die_off, 0) if year in self.trial.history.die_off_years else 0

    def _step(self, male_removals: float, female_removals: float) -> None:
        """Advance to the next year t, using the rates of that year."""
        self.t += 1
        population = self.population
        population.carrying_capacity = self._changed_capacity()
        population.resilience = self._changed_resilience()
        population.adult_survival, population.calf_survival = self._changed_survival()
        population.step(
            male_removals,
            female_removals,
            birth_noise=self.birth_noise[self.t],
            birth_multiplier=self._birth_factor(),
            event_size=self._event_size(self.t),
        )

    # Birth noise and events

    def _birth_noise(self) -> list[float]:
        """Return the random noise ε in the birth rate, for each year of management t = 0 to T.

        The noise is a stationary autoregression with the standard deviation σ and the
        autocorrelation ρ. Each ξ is standard normal.

        (M7)  ε_0 = σ·ξ_0,   ε_t = ρ·ε_(t−1) + σ·√(1 − ρ²)·ξ_t
        """
        sigma, rho = self.trial.births.noise_sd, self.trial.births.noise_autocorrelation
        xi = [self._normal("birth noise", t) for t in range(self.trial.years.horizon + 1)]
        epsilon = [sigma * xi[0]]
        for xi_t in xi[1:]:
            epsilon.append(rho * epsilon[-1] + sigma * sqrt(1 - rho**2) * xi_t)
        return epsilon

    def _event_years(self) -> list[int]:
        """Return the year t of each random mortality event.

        An event with a window of N years falls in a random year from 1 to N that has no other
        event.
        """
        years: list[int] = []
        for number, window in enumerate(self.trial.events.windows):
            attempt = 0
            while len(years) == number:
                t = 1 + floor(window * self.streams.uniform(f"event {number}", [attempt]).item())
                if t not in years:
                    years.append(t)
                attempt += 1
        return years

    def _event_size(self, t: int) -> float:
        """Return the share d that an event kills in year t, which may be past the horizon."""
        events, T = self.trial.events, self.trial.years.horizon
        if events.every:
            has_event = t > 0 and t % events.every == 0
        elif t <= T:
            has_event = t in self.event_years
        else:
            has_event = (t - (T + 1)) % events.later_every == 0
        return events.size if has_event else 0.0

    def _offset_survival(self) -> float:
        """Return the raised adult survival that compensates for mortality events in the long run.

        The result, S′, lies between the original survival and 1. It makes the 1+ number P average K
        long after the horizon T:

        (M14)  the mean of P_t over t = T + 350 to T + 399 is K

        That projection starts one year before management. It has mortality events, but no removals
        and none of the environmental changes (M15) to (M18). It has birth noise up to T, and after
        that the birth rate is fixed at its value at K.
        """
        T, K = self.trial.years.horizon, self.drawn.carrying_capacity

        def excess(survival: float) -> float:
            population, P = copy.deepcopy(self.population), []
            population.adult_survival = survival
            for t in range(T + 400):
                if t > T:
                    population.resilience = 0.0
                noise = self.birth_noise[t] if t <= T else 0.0
                population.step(birth_noise=noise, event_size=self._event_size(t))
                P.append(population.one_plus)
            return fmean(P[T + 350 :]) - K

        S = self.drawn.adult_survival
        if excess(S) >= 0:
            return S
        if excess(1.0) <= 0:
            return 1.0
        return brentq(excess, S, 1.0, xtol=1e-14)

    # The changes of the robustness trials. Each f is a factor that the trial gives by year.

    def _changed_capacity(self) -> float:
        """Return this year's K, after the trial's scheduled factor f_K and any random walk.

        The walk takes a step in year 1, and then every `changes.capacity_step_years` years. The
        step in year j is σ_K·ξ_j, where ξ_j is standard normal.

        (M15)  K_t = K·f_K(t)·exp(σ_K·Σ ξ_j),  summed over those j ≤ t
        """
        changes = self.trial.changes
        step_years = range(1, self.t + 1, changes.capacity_step_years)
        walk = sum(changes.capacity_step_sd * self._normal("capacity step", j) for j in step_years)
        return self.drawn.carrying_capacity * self._now(changes.carrying_capacity) * exp(walk)

    def _changed_resilience(self) -> float:
        """Return this year's resilience A, after the trial's factor f_MSYR has changed MSYR.

        The degree of compensation z and the birth rate at K are unchanged. g(F), the relative birth
        rate that balances a harvest rate F, uses the adult survival as first sampled.

        (M16)  A_t = (g(f_MSYR(t)·MSYR) − 1) / (1 − MSYL^z)
        """
        return self.drawn.resilience_for(self._now(self.trial.changes.msyr) * self.drawn.msyr)

    def _changed_survival(self) -> tuple[float, float]:
        """Return this year's adult survival S and calf survival S0.

        The trial's factor f_M multiplies both mortality rates. S′ is adult survival after any rise
        that compensates for mortality events.

        (M17)  S_t = S′^f_M(t),   S0_t = S0^f_M(t)
        """
        f_M = self._now(self.trial.changes.mortality)
        return self.survival**f_M, self.drawn.calf_survival**f_M

    def _birth_factor(self) -> float:
        """Return this year's factor f_B on births: a scheduled factor times lognormal noise.

        (M18)  f_B = f_births(t)·exp(σ_B·ξ_t)
        """
        births = self.trial.births
        deviation = births.lognormal_sd * self._normal("birth deviation", self.t)
        return self._now(births.multiplier) * exp(deviation)

    def _now(self, schedule: Schedule) -> float:
        """Return a schedule's value in this year."""
        return self.trial.scheduled(schedule, [self.trial.years.management + self.t])[0]

    def _normal(self, purpose: str, t: int) -> float:
        """Return this replicate's standard normal random number for year t.

        `purpose` is a label, such as "birth noise", that selects an independent random stream.
        """
        return self.streams.normal(purpose, [self.trial.years.management + t]).item()


def _drawn_or(values: Floats | None, default: float) -> float:
    """Return the replicate's value of an optional parameter, or `default` if it is not drawn."""
    return default if values is None else values.item()
