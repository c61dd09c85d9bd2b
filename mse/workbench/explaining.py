"""`explain`: why an SLA set each limit in one replicate of a finished run."""

import math
import os
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse._util.arguments import option, whole_number
from mse._util.arrays import Floats
from mse._util.display import ShowsTable
from mse._util.public_calls import public
from mse.definition.grids import named_among
from mse.errors import InputError, MseError, unknown
from mse.model.catalogue import rounded
from mse.model.closed_loop import run_closed_loop
from mse.model.summary import rank_of
from mse.plugins.calling import LimitError
from mse.plugins.finding import registered_names, resolve_sla
from mse.plugins.kinds import caller_for
from mse.plugins.spec import SLASpec, parameter_text
from mse.results import Results
from mse.run.manifest import SLARecord
from mse.run.replay import Replay
from mse.run.sla_choices import SLAChoice
from mse.run.store import ResultCell
from mse.run.stored_results import StoredResults, reader_of
from mse.sla import VectorBlock
from mse.workbench.account import Account


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Explanation(ShowsTable):
    """The result of `explain`: how an SLA set the limit in each block of one replicate.

    Attributes:
        sla, trial, replicate: the SLA's label, the trial's name and the replicate's number.
        blocks: a row for each block, with the true 1+ abundance at its start, the need, the limit,
            the strikes, and the intermediate values that the SLA reports.
        surveys: every estimate that the SLA was given, with the true 1+ abundance and any values
            that the SLA reported for that survey in the last block.
        accounts: each block's `Account` (the SLA's inputs and calculation), by its first year.
        d10: the replicate's final abundance divided by its abundance when management starts.
    """

    sla: str
    trial: str
    replicate: int
    d10: float
    blocks: pd.DataFrame
    surveys: pd.DataFrame
    accounts: dict[int, Account]

    def _headline(self) -> tuple[str, pd.DataFrame]:
        title = f"Explanation of {self.sla} on {self.trial}, replicate {self.replicate}"
        return f"{title}, whose D10 is {rounded('D10', self.d10)}", self.blocks

    @public()
    def account(self, year: int) -> Account:
        """Return the details of the SLA's calculation for one block.

        Args:
            year: any year of the block.

        Returns:
            The SLA's inputs, and the intermediate values of its calculation.
        """
        for start, account in self.accounts.items():
            if start <= year < start + account.block_years:
                return account
        first, last = min(self.accounts), max(self.accounts)
        raise InputError(f"no block holds {year}; they start from {first} to {last}")


@public()
def explain(
    results: Results | str | os.PathLike[str],
    *,
    sla: str | None = None,
    trial: str | None = None,
    replicate: int | None = None,
    percentile: float | None = None,
    source: SLAChoice | None = None,
) -> Explanation:
    """Rerun an SLA on one replicate to show how it set each limit, as `mse explain` does.

    An error is raised if the limits differ from those of the original run.

    Args:
        results: a finished run, or its folder.
        sla, trial: the SLA's label and the trial's name. Each is needed if the run has several.
        replicate: the number of the replicate to explain.
        percentile: instead of `replicate`, choose the replicate at this percentile of D10. If
            neither is given, the 5th percentile is used.
        source: the SLA's file, class or function, if the SLA cannot be found from its label.

    Returns:
        The replicate's blocks and surveys, with the intermediate values of the SLA's calculation.
    """
    reader = reader_of(results)
    label = _only("SLA", reader.slas if sla is None else [sla])
    if label not in reader.slas:
        raise unknown("SLA", str(label), reader.slas)
    finished = [name for each, name in reader.cells if each == label]
    name = _only("trial", finished if trial is None else named_among(trial, finished))
    cell = ResultCell(reader.folder, label, name)
    number = _replicate(reader, cell, replicate, percentile)
    spec = _sla(reader.manifest.slas[label], label, source, is_named=sla is not None)
    replay = reader.replay(cell, np.array([number]))
    accounts = _accounts(replay, spec, reader.manifest.slas[label])
    one_plus = replay.by_year()["one_plus"][:, 0]
    true = dict(enumerate(one_plus.tolist(), replay.trial.years.start))
    strikes = replay.outcome.block_strikes(len(accounts))[:, 0]
    if hunters := replay.outcome.hunters:
        strikes = np.array([struck.sum() for struck in hunters.struck[: len(accounts)]])
    rows = [
        {"year": each.year, "one_plus": true[each.year], "need": each.block_need}
        | {"limit": each.block_limit, "strikes": taken}
        for each, taken in zip(accounts, strikes, strict=True)
    ]
    for row, account in zip(rows, accounts, strict=True):
        row |= {f"{k} (SLA)" if k in row else k: step for k, step in account.steps.items()}
    surveys = accounts[-1].surveys.copy()
    surveys.insert(1, "one_plus", surveys.year.map(true), allow_duplicates=True)
    return Explanation(
        sla=label,
        trial=name,
        replicate=number,
        d10=float(cell.read(["D10"], range(number, number + 1))[0, 0]),
        blocks=pd.DataFrame(rows),
        surveys=surveys,
        accounts={account.year: account for account in accounts},
    )


def _only(kind: str, names: list[str]) -> str:
    """Return the only name in `names`, or raise an `InputError` that asks the user to choose."""
    if len(names) > 1:
        shown = "; ".join(names[:8]) + ("; ..." if len(names) > 8 else "")
        raise InputError(f"choose one {kind} with --{kind.lower()}: {shown}")
    return names[0]


def _replicate(
    reader: StoredResults, cell: ResultCell, number: int | None, percentile: float | None
) -> int:
    """Return the number of the replicate to explain, from one SLA's results on one trial (`cell`).

    The user gives either the `number` itself, or a `percentile` of D10 at which to pick the
    replicate. The default is the 5th percentile.
    """
    count = reader.cells[cell.sla, cell.trial]
    if number is not None and percentile is not None:
        raise InputError("give a replicate or a percentile, not both")
    if number is not None:
        return whole_number("the replicate", number, 1, count)
    rank = math.floor(rank_of(5 if percentile is None else percentile, count))
    return int(np.argsort(cell.read(["D10"], range(1, count + 1))[0], kind="stable")[rank - 1]) + 1


def _sla(record: SLARecord, label: str, source: Any, *, is_named: bool) -> SLASpec:
    """Rebuild the SLA of a stored run, with the parameter values that it had in that run.

    Loading a file or a program runs its code, so the user must have named the file or program. The
    user can do so in `source`, or by typing a `label` that starts with that name. `is_named` says
    whether the user typed the label.
    """
    if source is None and record.name not in registered_names():
        if not re.search(r"(?i)\.py|\.R$|^exec:", record.name):
            raise InputError(
                f"{label} is not installed or in a file; give its code with {option('--source')}"
            )
        # A results folder may be untrusted, so run a file or program only if the user named it.
        if not (is_named and (label + ",").startswith(record.name + ",")):
            raise InputError(
                f"explaining {label} runs the code in {record.name}; to allow that, name it with "
                f"{option('--source')}"
            )
    spec = resolve_sla(record.name if source is None else source, checked=False)
    changes = {}
    for name, value in spec.values.items():
        if name in record.parameters and record.parameters[name] != parameter_text(value):
            try:
                changes[name] = spec.parameter(name).parsed(record.parameters[name])
            except ValueError as error:
                raise InputError(f"{label}: parameter {name} {error}; give source=") from None
    return attrs.evolve(spec.with_parameters(changes), label=label)


def _accounts(replay: Replay, spec: SLASpec, record: SLARecord) -> list[Account]:
    """Rerun the SLA and return an `Account` for each block.

    Raise `MseError` if the SLA no longer gives the stored limits.
    """
    caller, accounts = caller_for(spec), []
    stored = iter(replay.outcome.limits)
    if spec.source_hash == record.source_hash:
        cause = "`mse check-sla` shows whether it always gives the same answer"
    else:
        cause = "its code has changed since"

    def policy(block: VectorBlock) -> Floats:
        try:
            accounts.append(Account.of(spec.label, caller, block))
        except LimitError as error:
            raise MseError(f"SLA {spec.label} failed in {block.year}: {error}") from error
        then, now = next(stored), accounts[-1].block_limit
        if not math.isclose(now, then[0], rel_tol=1e-9, abs_tol=1e-9):
            raise MseError(
                f"{spec.label} now gives {now:.10g} in {block.year}, but gave {then[0]:.10g} in "
                f"the run; {cause}"
            )
        return then

    run_closed_loop(replay.trial, replay.world, policy)
    return accounts
