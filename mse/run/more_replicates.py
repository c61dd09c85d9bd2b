"""The command that adds replicates to a folder's undecided trials."""

import re
from collections.abc import Iterator, Mapping, Sequence

import attrs

from mse._util.arguments import MOST_REPLICATES
from mse._util.listing import brief_list
from mse._util.shells import Command
from mse.model.catalogue import STANDARD_ERRORS
from mse.run.stored_results import StoredResults

_FIRST_PRECISION = 0.002
_FLAGS = ("--overwrite", "--no-check", "--quiet", "-q", "--")
_TRIALS = ("--trials", "--trial")
_REPLACED = ("--replicates", "-n", "--precision", "--out", "--overwrite", "--")
_Option = tuple[str, ...]


@attrs.frozen(kw_only=True)
class Settling:
    """What would settle some undecided trials.

    Attributes:
        trials: those that can have more replicates.
        exhausted: those that cannot.
        replicates: the fewest that any of `trials` has.
        precision: the standard error to ask for.
    """

    trials: list[str]
    exhausted: list[str]
    replicates: int
    precision: float

    @classmethod
    def of(cls, reader: StoredResults, errors: Mapping[tuple[str, str], float]) -> "Settling":
        """Return what settles the (SLA, trial) cells that have these standard errors."""

        def can_grow(cell: tuple[str, str]) -> bool:
            given, trial = reader.given, reader.trials[cell[1]]
            return reader.cells[cell] < (given.rows_for(trial).size if given else MOST_REPLICATES)

        growing = [cell for cell in errors if can_grow(cell)]
        names = {trial for _, trial in growing}
        undecided = [name for name in reader.trials if any(name == t for _, t in errors)]
        # Each later round halves the error, which takes four times the replicates.
        halved = max((errors[cell] for cell in growing), default=0) / 2
        return cls(
            trials=[name for name in undecided if name in names],
            exhausted=[name for name in undecided if name not in names],
            replicates=min((reader.cells[cell] for cell in growing), default=0),
            precision=min(_FIRST_PRECISION, float(f"{halved:.1g}")),
        )

    @property
    def promise(self) -> str:
        """What the command does, in words."""
        # The estimate may stray by as much as the verdict allows for.
        reach = 2 * STANDARD_ERRORS * self.precision
        return f"settles all but those whose true value is within about {reach:g} of 1"

    @property
    def obstacle(self) -> str:
        """A sentence on the trials that no command can settle, if there are any."""
        if not self.exhausted:
            return ""
        return (
            f"No more replicates can be had for {brief_list(self.exhausted)}. If the draws were "
            "given with --parameters, run a file of more draws into a new folder."
        )

    def command(self, typed: Sequence[str], folder: str) -> Command:
        """Return the command, from the arguments of the one that ran these trials."""
        options = [each for each in _options(typed[1:]) if each[0] not in _REPLACED]
        words = [word for option in self._narrowed(options) for word in option]
        words += ["--replicates", str(self.replicates), "--precision", f"{self.precision:g}"]
        return Command(["mse", "run-trials", *words, "--out", folder])

    def _narrowed(self, options: list[_Option]) -> list[_Option]:
        """Return the options with only these trials, or unchanged if no names can pick them."""
        chosen = [option[1] for option in options if option[0] in _TRIALS]
        others = [option for option in options if option[0] not in _TRIALS]
        if any(re.search(r"(?i),|^\s|\s$|\.toml$", name) for name in self.trials):
            return options
        if any(text.lower().endswith(".toml") for text in chosen):
            if len(chosen) > 1:
                return options
            others = [*(each for each in others if each[0] != "--grid"), ("--grid", chosen[0])]
        return [*others, ("--trials", ",".join(self.trials))]


def _options(arguments: Sequence[str]) -> Iterator[_Option]:
    """Yield each option of `run-trials` with any value, however it was spelt: -n 5, -n5 or -qn5."""
    words = iter(arguments)
    for word in words:
        if word.startswith("--"):
            name, is_joined, value = word.partition("=")
        else:
            short = re.sub(r"^-q+(?=.)", "-", word)
            name, is_joined, value = short[:2], short[2:], short[2:]
        yield (name,) if name in _FLAGS else (name, value if is_joined else next(words, ""))
