"""JAX against CasADi on one catch-at-age objective: python -m benchmarks.scaa_libraries

The objective has about the size of the longest fit of `mse scaa recruitment`: 180 years, two sexes,
31 ages, 100 years of age samples and 134 parameters. It is written once, in the operations that
both libraries have. JAX is not a dependency: install it to run this.
"""

import importlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np

YEARS, AGES, SAMPLED, DEVIATIONS = 180, 31, 100, 130
PARAMETERS = 4 + DEVIATIONS
_Derivative = Callable[[Any], Any]
_AGE = np.arange(AGES, dtype=float)
_MATURE = 1 / (1 + np.exp(7 - _AGE))
_CALF, _PLUS = np.eye(AGES)[0], np.eye(AGES)[-1]
_MISREADING = 0.8 * np.eye(AGES) + 0.1 * np.eye(AGES, k=1) + 0.1 * np.eye(AGES, k=-1)
_COUNTS = np.random.default_rng(1).poisson(1.3, (SAMPLED, AGES)).astype(float)


def _setup(xp: Any, x: Any) -> tuple[Any, Any, Any, Any]:
    survival = xp.exp(-0.1 * xp.exp(x[3]) - 0.2 * np.exp(-_AGE))
    selectivity = 1 / (1 + xp.exp((4 + x[1] - _AGE) * xp.exp(x[2])))
    capacity = 25_000 * xp.exp(x[0])
    return survival, selectivity, capacity, capacity * 0.05 * np.exp(-0.1 * _AGE)


def _year(xp: Any, rates: Any, sexes: Any, deviation: Any) -> tuple[Any, Any]:
    survival, selectivity, capacity = rates
    caught = [40 * selectivity * own / xp.sum(selectivity * own) for own in sexes]
    left = [(own - taken) * survival for own, taken in zip(sexes, caught, strict=True)]
    aged = [xp.older(own) + _PLUS * own for own in left]
    mature = xp.sum(_MATURE * aged[0])
    births = 0.25 * mature * (1 + 0.3 * (1 - (4 * mature / capacity) ** 2.39))
    return [own + _CALF * births * xp.exp(0.25 * deviation) for own in aged], (mature, *caught)


def _misfit(xp: Any, mature: Any, females: Any, males: Any, counts: Any) -> Any:
    read = [xp.times(_MISREADING, own) for own in (females, males)]
    ages = sum(xp.sum(counts * xp.log(own / xp.sum(own))) for own in read)
    return 0.5 * (xp.log(mature / 6000) / 0.6) ** 2 - ages


def with_jax() -> tuple[_Derivative, Callable[[], _Derivative]]:
    jax = importlib.import_module("jax")
    jax.config.update("jax_enable_x64", True)
    jnp = jax.numpy

    class Operations:
        exp, log, sum, times = jnp.exp, jnp.log, jnp.sum, jnp.matmul

        @staticmethod
        def older(numbers: Any) -> Any:
            return jnp.concatenate([jnp.zeros(1), numbers[:-1]])

    def objective(x: Any) -> Any:
        *rates, start = _setup(Operations, x)
        deviations = jnp.concatenate([jnp.zeros(YEARS - DEVIATIONS), x[4:]])
        _, kept = jax.lax.scan(lambda n, d: _year(Operations, rates, n, d), [start] * 2, deviations)
        misfits = jax.vmap(lambda *row: _misfit(Operations, *row))
        return misfits(*(rows[-SAMPLED:] for rows in kept), _COUNTS).sum() + 0.5 * x @ x

    gradient, hessian = jax.jit(jax.grad(objective)), jax.jit(jax.hessian(objective))
    return lambda x: np.asarray(gradient(x)), lambda: lambda x: np.asarray(hessian(x))


def with_casadi(kind: str) -> tuple[_Derivative, Callable[[], _Derivative]]:
    casadi = importlib.import_module("casadi")

    class Operations:
        exp, log, sum, times = casadi.exp, casadi.log, casadi.sum1, casadi.mtimes

        @staticmethod
        def older(numbers: Any) -> Any:
            return casadi.vertcat(0, numbers[:-1])

    x = getattr(casadi, kind).sym("x", PARAMETERS)
    *rates, start = _setup(Operations, x)
    sexes, total = [start] * 2, 0.5 * casadi.dot(x, x)
    for year in range(-YEARS, 0):
        sexes, kept = _year(Operations, rates, sexes, x[year] if year >= -DEVIATIONS else 0)
        if year >= -SAMPLED:
            mature, females, males = kept
            total += _misfit(Operations, mature, females, males, _COUNTS[year])
    gradient = casadi.Function("gradient", [x], [casadi.gradient(total, x)])

    def make_hessian() -> _Derivative:
        along, directions = gradient.forward(1).map(PARAMETERS), np.eye(PARAMETERS)
        return lambda at: along(at, 0, directions).full()

    return lambda at: gradient(at).full().ravel(), make_hessian


def _timed(function: Callable[..., Any], *arguments: Any, calls: int = 1) -> tuple[Any, float]:
    started = time.process_time()
    for _ in range(calls):
        result = function(*arguments)
    return result, (time.process_time() - started) / calls


def main() -> None:
    point, reference = np.full(PARAMETERS, 0.01), None
    builders: dict[str, Callable[[], Any]] = {
        "JAX": with_jax,
        "CasADi MX": lambda: with_casadi("MX"),
        "CasADi SX": lambda: with_casadi("SX"),
    }
    print("CPU time. A set-up includes the import and the first call.")
    print("           gradient            Hessian, automatic    Hessian, by differences")
    for name, build in builders.items():
        (gradient, make_hessian), building = _timed(build)
        slopes, first_call = _timed(gradient, point)
        hessian, extending = _timed(make_hessian)
        curvatures, first_hessian = _timed(hessian, point)
        found = np.vstack([slopes, curvatures])
        reference = found if reference is None else reference
        np.testing.assert_allclose(found, reference, rtol=1e-7, atol=1e-7)
        each = 1e3 * _timed(gradient, point, calls=200)[1]
        exact = 1e3 * _timed(hessian, point, calls=3)[1]
        print(
            f"{name:10} {building + first_call:4.1f} s + {each:4.2f} ms    "
            f"{extending + first_hessian:4.1f} s + {exact:4.0f} ms      {PARAMETERS * each:4.0f} ms"
        )


if __name__ == "__main__":
    main()
