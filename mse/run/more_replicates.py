"""Building the command that runs more replicates of the trials whose verdict is undecided.

A trial is undecided if its 5% point of D10 is too close to 1 to call, given the Monte Carlo error.
"""

import re
from collections.abc import Sequence

import attrs

from mse._util.arguments import MOST_REPLICATES
from mse._util.listing import brief_list
from mse._util.shells import Command
from mse.model.catalogue import STANDARD_ERRORS
from mse.run.command import RunCommand
from mse.run.stored_results import StoredResults
from mse.run.verdicts import TrialVerdict

_FIRST_PRECISION = 0.002


@attrs.frozen(kw_only=True)
class MoreReplicates:
    """A proposal to run more replicates of undecided trials, so that they get a clear verdict.

    Attributes:
        trials: the undecided trials that can have more replicates.
        exhausted: the undecided trials that already have the most replicates possible, or have
            used all the parameter draws that the user supplied.
        replicates: the smallest number of replicates that any of `trials` has now.
        precision: the standard error of the 5% point of D10 to ask for.
        has_given_draws: whether the user supplied the parameter draws. Each replicate needs one
            draw, so their number limits the replicates.
    """

    trials: list[str]
    exhausted: list[str]
    replicates: int
    precision: float
    has_given_draws: bool

    @classmethod
    def of(cls, reader: StoredResults, undecided: Sequence[TrialVerdict]) -> "MoreReplicates":
        """Return a proposal for more replicates of the trials that have `undecided` verdicts.

        `reader` gives the stored results from which the verdicts were made.
        """

        def can_grow(record: TrialVerdict) -> bool:
            given, trial = reader.given, reader.trials[record.trial]
            return record.replicates < (given.rows_for(trial).size if given else MOST_REPLICATES)

        growing = [record for record in undecided if can_grow(record)]
        growing_names = {record.trial for record in growing}
        exhausted_names = {record.trial for record in undecided} - growing_names
        # Each later round halves the error, which takes four times the replicates.
        halved = max((record.lower5_se for record in growing), default=0) / 2
        return cls(
            trials=[name for name in reader.trials if name in growing_names],
            exhausted=[name for name in reader.trials if name in exhausted_names],
            replicates=min((record.replicates for record in growing), default=0),
            precision=min(_FIRST_PRECISION, float(f"{halved:.1g}")),
            has_given_draws=reader.given is not None,
        )

    @property
    def effect(self) -> str:
        """A phrase that tells the user what running the extra replicates will achieve.

        The caller prints it after the word "This", as in "This settles each trial unless ...".
        """
        # The verdict needs a gap of two standard errors, and the estimate may be off by two more.
        reach = 2 * STANDARD_ERRORS * self.precision
        draws = ", or the given draws run out first" if self.has_given_draws else ""
        return f"settles each trial unless its true value is within about {reach:g} of 1{draws}"

    @property
    def exhausted_note(self) -> str:
        """A message about the trials that cannot have more replicates, or "" if there are none."""
        if not self.exhausted:
            return ""
        return (
            f"No more replicates can be had for {brief_list(self.exhausted)}. If the draws were "
            "given with --parameters, run a file of more draws into a new folder."
        )

    def command(self, original: RunCommand, folder: str) -> Command:
        """Return the command that adds the proposed replicates to the results in `folder`.

        It is a modified copy of `original`, the command that made those results.
        """
        changes = {
            "--replicates": [str(self.replicates)],
            "--precision": [f"{self.precision:g}"],
            "--out": [folder],
        }
        return self._narrowed(original).without("--overwrite").with_options(changes).for_shell()

    def _narrowed(self, command: RunCommand) -> RunCommand:
        """Return a copy of the command that runs only the trials in `self.trials`.

        The command is returned unchanged if --trials cannot express that choice, as when a trial's
        name contains a comma.
        """
        if any(re.search(r"(?i),|^\s|\s$|\.toml$", name) for name in self.trials):
            return command
        chosen = command.options.get("--trials", [])
        if any(text.lower().endswith(".toml") for text in chosen):
            if len(chosen) > 1:
                return command
            command = command.with_options({"--grid": chosen})
        return command.with_options({"--trials": [",".join(self.trials)]})
