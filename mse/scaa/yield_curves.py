"""Reproduce Figures 1 and A1 of de la Mare (2017), using a model's life history."""

import itertools

import attrs
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mse._util.arrays import Floats, Ints
from mse._util.roots import rising_roots
from mse.figures.style import COLOURS
from mse.model.de_la_mare.life_history import Life, Regulation, Steady
from mse.model.de_la_mare.operations import ARRAYS
from mse.scaa import dynamics, panels
from mse.scaa.model import Model

# Multiples of mortality.floor. With de la Mare's value of 0.05, they give his curves for 0.02 to
# 0.07.
_FLOOR_MULTIPLES = (0.4, 0.6, 0.8, 1.0, 1.2, 1.4)
# De la Mare's figure has density-dependent mortality, but the paper does not say how much.
_ASSUMED_DENSITY_DEPENDENCE = 0.25
_MSYRS = np.arange(1, 81) / 1000
_MSYLS = (0.5, 0.6)
_DENSITIES = np.arange(1, 201) / 200
_RELATIONSHIPS = {"reversed-logistic": "Reversed logistic", "pella-tomlinson": "Pella–Tomlinson"}
_BASES = {"one-plus": "1+", "mature": "mature"}


def msyr_table(model: Model) -> pd.DataFrame:
    """Tabulate the resilience needed to give each MSYR, for several levels of natural mortality.

    The resilience is the greatest proportional rise in the birth rate above the rate at K. Each
    level of mortality is tabulated with and without density-dependent mortality.

    The column `recruitment` combines the responses of births and deaths. It is the proportional
    rise, from K to very low density, in the calves per mature female that survive to the age at 50%
    maturity.
    """
    dependence = model.mortality.density_dependence.value or _ASSUMED_DENSITY_DEPENDENCE
    frames = []
    for share, multiple in itertools.product((dependence, 0.0), _FLOOR_MULTIPLES):
        stock = model.with_settings({"mortality.density_dependence": {"value": share}})
        floor = multiple * model.mortality.floor.value
        values = dynamics.given_values(stock) | {"mortality.floor": floor}
        with np.errstate(all="ignore"):
            life = dynamics.life_of(ARRAYS, stock, values)
            regulation, unsettled = dynamics.solve(
                life, stock, values | {"population.msyr": _MSYRS}
            )
            survival = np.exp(regulation.full_relief * model.population.maturity[0])
            columns = {
                "density_dependence": share,
                "floor": floor,
                "msyr": _MSYRS,
                "resilience": regulation.births.ceiling - 1,
                "recruitment": regulation.births.at_zero * survival - 1,
            }
        frames.append(pd.DataFrame(columns)[dynamics.is_sound(stock, regulation, unsettled)])
    return pd.concat(frames, ignore_index=True)


def yield_table(model: Model) -> pd.DataFrame:
    """Return sustainable yield against stock size, as fractions of the exploitable numbers at K.

    The table has a curve for each of two stock-recruit relationships at MSYLs of 0.5 and 0.6. A
    curve is left out if the relationship cannot produce that MSYL.
    """
    values = dynamics.given_values(model) | {"population.msyr": dynamics.given_msyr(model)}
    frames = []
    own = dynamics.life_of(ARRAYS, model, values)
    for relationship, msyl in itertools.product(_RELATIONSHIPS, _MSYLS):
        life = attrs.evolve(own, relationship=relationship, depensation=0.0, msyl=msyl)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            regulation, unsettled = dynamics.solve(life, model, values)
        if dynamics.is_sound(model, regulation, unsettled).all():
            rates, sizes = _steady_hunts(life, regulation)
            columns = {"relationship": relationship, "msyl": msyl, "size": sizes}
            frames.append(pd.DataFrame(columns | {"yield": rates * sizes}))
    columns_alone = pd.DataFrame(columns=["relationship", "msyl", "size", "yield"])
    return pd.concat(frames or [columns_alone], ignore_index=True)


def _steady_hunts(life: Life, regulation: Regulation) -> tuple[Floats, Floats]:
    """Return the harvest rates that hold a stock in equilibrium at densities from near 0 up to K.

    Also return the exploitable abundance at each of those equilibria, as a fraction of its value at
    K.
    """
    births, relief = regulation.births.at(_DENSITIES), regulation.relief(_DENSITIES)

    def steady(rates: Floats, which: Ints | slice) -> Steady:
        return life.steady(rates, relief[which], life.exploitable)

    def births_lacking(rates: Floats, which: Ints) -> Floats:
        return life.balancing_births(steady(rates, which)) - births[which]

    rates = rising_roots(births_lacking, 0 * births, 0 * births + 0.9, tolerance=1e-12)
    return rates, life.msyl * _DENSITIES / life.density_at_msyl(steady(rates, slice(None)))


def msyr_figure(table: pd.DataFrame, model: Model) -> Figure:
    """Plot MSYR against resilience (the greatest proportional rise in births) and recruitment.

    The top row has density-dependent mortality, and reproduces Figure 1 of de la Mare (2017). The
    bottom row has density-independent mortality.
    """
    note = (
        "Resilience is the most by which the birth rate can rise over that at K. Recruitment is "
        "the rise,\nin a sparse population, in the calves that live to maturity. M is adult "
        "mortality at K."
    )
    figure, axes = panels.page(2, 2, "MSYR, resilience and natural mortality", note)
    msyr = f"MSYR, {_BASES[model.population.msyr_of]} (%)"
    floors = sorted(set(table["floor"]))
    for row, share in zip(axes, table["density_dependence"].unique(), strict=False):
        curves = table[table["density_dependence"] == share]
        title = f"M up to {share:.0%} lower when sparse" if share else "M independent of density"
        for panel, name in zip(row, ("resilience", "recruitment"), strict=True):
            for floor, colour in zip(floors, COLOURS, strict=False):
                curve = curves[curves["floor"] == floor]
                panel.plot(curve[name], 100 * curve["msyr"], color=colour, label=f"M = {floor:.3g}")
            # De la Mare's upper bound on the compensation, 1 + resilience, is 5.
            panel.set(xlim=(0, 4), ylim=(0, 100 * _MSYRS[-1]))
            panels.label(panel, title, x=name.capitalize(), y=msyr)
    panels.legend(axes[0, 0], reverse=True, loc="lower right")
    return figure


def yield_figure(table: pd.DataFrame, model: Model) -> Figure:
    """Plot sustainable yield against stock size, as in Figure A1 of de la Mare (2017).

    His reversed logistic curves are drawn together with Pella–Tomlinson curves for comparison.
    """
    title = f"Yield curves at an MSYR of {100 * dynamics.given_msyr(model):g}%"
    curves = table.groupby(["relationship", "msyl"], sort=False)
    is_whole = len(curves) == len(_RELATIONSHIPS) * len(_MSYLS)
    note = "" if is_whole else "A curve that is not drawn does not exist for this life history."
    figure, ((panel,),) = panels.page(1, 1, title, note)
    figure.set_figheight(4.5)
    for _, curve in curves:
        relationship, msyl = curve[["relationship", "msyl"]].iloc[0]
        panel.plot(
            curve["size"],
            100 * curve["yield"],
            "--" if relationship == "pella-tomlinson" else "-",
            color=COLOURS[_MSYLS.index(msyl)],
            label=f"{_RELATIONSHIPS[relationship]}, MSYL {msyl:g}",
        )
    basis = _BASES[model.population.msyr_of]
    panel.set(xlim=(0, 1), ylim=(0, None))
    panels.label(panel, "", x=f"Numbers ({basis}) over K", y="Sustainable yield (% of K)")
    panels.legend(panel)
    return figure
