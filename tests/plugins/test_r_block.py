"""What reading from, and assigning to, a block does in R."""

import numpy as np
import pytest

import mse
from mse.plugins.finding import resolve_sla
from mse.run.batch import Batch
from support.plugins import needs_r, real_limit, write

pytestmark = [needs_r, pytest.mark.slow]
STYLES = pytest.mark.parametrize("style", ["", "vectorised <- TRUE"], ids=["plain", "vector"])
CATCHES = "year,male,female\n2016,1,2\n2017,3,4\n2018,5,6\n"
(TRIAL,) = mse.load_trials("GF01-4C")


def steps_in_r(style, **steps):
    """The value of each R expression, which may use `block` and a helper in a sourced file."""
    write("helpers.R", "tools <- new.env()\ntools$get <- function(x, ...) x[[paste0(...)]]")
    listed = ",\n".join(f"{name} = {code}" for name, code in steps.items())
    text = f"{style}\nsource('helpers.R')\nblock_limit <- function(block) 1 + 0 * block$latest_cv\n"
    text += "error_of <- function(code) tryCatch(code, error = conditionMessage)\n"
    file = write("mine.R", f"{text}explain <- function(block) list({listed})")
    return real_limit(file, catches=write("c.csv", CATCHES)).steps


@STYLES
def test_every_way_of_reading_a_part_gives_that_part(style):
    found = steps_in_r(
        style,
        built="sum(tools$get(block, 'str', 'ikes'))",
        with_="(function(k) with(block, sum(k * strikes)))(1)",
        evaluated="eval(quote(sum(strikes)), block)",
        environment="sum(list2env(block)$strikes)",
        called="do.call(function(strikes, ...) sum(strikes), block)",
        unclassed="sum(unclass(block)$strikes)",
        subset="sum(data.frame(block[c('male_strikes', 'female_strikes')]))",
        applied="sum(sapply(block['strikes'], sum))",
        model="3 * coef(with(block, lm(strikes ~ 1)))[[1]]",
        model_of_subset="3 * coef(lm(strikes ~ 1, block['strikes']))[[1]]",
        modified="sum(modifyList(block, list(need = 1))$strikes)",
        copied="{ b <- block; b$strikes <- 1; sum(block$strikes) * b$strikes }",
    )
    assert found == pytest.approx(dict.fromkeys(found, 21))


@STYLES
@pytest.mark.filterwarnings("ignore:R warned.*caught this error")
def test_a_name_that_the_block_lacks_is_an_error_that_names_the_nearest(style):
    found = steps_in_r(
        style,
        dollar="error_of((function(d) d$strike)(block))",
        brackets="error_of(tools$get(block, 'strik', 'e'))",
        inexact="error_of(block[['strike', exact = FALSE]])",
        subset="error_of(block[c('need', 'strike')])",
        of_subset="error_of(block[c('need', 'strikes')]$strike)",
        changed="error_of({ block$need <- 1; block$strike })",
        random="error_of(block$random$unif())",
        model="error_of(lm(strikes ~ 1, block))",
    )
    assert "write, for example, with(block, lm(" in found.pop("model")
    assert "block$random has no part named 'unif'; did you mean 'uniform'?" in found.pop("random")
    for message in found.values():
        assert "the block has no part named 'strike'; did you mean 'strikes'?" in message


WAYS_TO_REMEMBER = {
    "name": ("block$memory$n <- n", "block$memory$n"),
    "list": ("block$memory <- list(n = n)", "block$memory$n"),
    "brackets": ("block[['memory']] <- list(n = n)", "block$memory$n"),
    "subset": ("block['memory'] <- list(list(n = n))", "block$memory$n"),
    "helper": ("(function(b) b$memory$n <- n)(block)", "with(block, memory$n)"),
    "returned": ("block <- (function(b) { b$memory <- list(n = n); b })(block)", "block$memory$n"),
    "old_kept": (
        "old <- block$memory; block$memory <- list(n = n); stopifnot(!identical(old$n, n))",
        "block$memory$n",
    ),
    "emptied": ("block$memory <- NULL; block$memory$n <- n", "block$memory$n"),
    "environment": ("block$memory <- list2env(list(n = n))", "block$memory$n"),
    "number": ("block$memory <- n", "if (is.numeric(block$memory)) block$memory"),
    "inner": (
        "if (is.null(block$memory$e)) block$memory$e <- new.env();"
        "b <- block; b$memory <- block$memory$e; b$memory$n <- n",
        "block$memory$e$n",
    ),
}


@STYLES
def test_every_way_of_assigning_to_the_memory_keeps_the_value(style):
    def choice(column):
        return ", ".join(f"{name} = {{{way[column]}}}" for name, way in WAYS_TO_REMEMBER.items())

    file = write(
        "mine.R",
        f"{style}\nblock_limit <- function(block, way = '') {{\n"
        f"  n <- switch(way, {choice(1)})\n"
        "  n <- if (is.null(n)) 1 + 0 * block$latest_cv else n + 1\n"
        f"  switch(way, {choice(0)})\n  n\n}}",
    )
    spec, batch = resolve_sla(file), Batch(1, np.arange(1, 4))
    for way in WAYS_TO_REMEMBER:
        limits = batch.outcome(spec.with_parameters({"way": way}), TRIAL).limits
        assert limits.T.tolist() == [[*range(1, 18)]] * 3, way


@pytest.mark.parametrize("value", ["5", "new.env()", "list(n = 1)"])
def test_a_memory_that_cannot_be_kept_is_reported(value):
    text = "keep <- function(b, value) b$memory <- value\n"
    text += f"block_limit <- function(block) {{ keep(block, {value}); 5 }}"
    with pytest.warns(mse.MseWarning, match=r"a copy of the block at a\.R, line 1, which does not"):
        real_limit(write("a.R", text), since=2019)


def test_a_step_that_is_named_by_year_is_put_in_the_surveys_order():
    text = "block_limit <- function(block) 1\nexplain <- function(block) "
    text += "list(accepted = c('2015' = TRUE, '2007' = FALSE, '2005' = FALSE))"
    assert real_limit(write("a.R", text)).rests_on == (2015,)
