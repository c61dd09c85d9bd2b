from mse import VectorBlock
from mse.definition.history import Survey
from mse.sla import CatchRecord, SurveyTable


def block_of(surveys, need, year=2052, catches=(), block_years=6):
    """A block from (year, estimate, cv) rows. For a zero estimate the last number is its alpha."""
    rows = [
        Survey(year=when, estimate=estimate, **{"cv" if estimate else "alpha": last})
        for when, estimate, last in surveys
    ]
    return VectorBlock(
        year=year,
        block_years=block_years,
        need=need,
        surveys=SurveyTable.starting_with(rows),
        catches=CatchRecord(catches),
    )


def limit(sla, surveys, need):
    return sla.block_limit(block_of(surveys, need))[0]
