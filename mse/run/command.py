"""A representation of an `mse run-trials` command line that can be parsed, edited and printed."""

from collections.abc import Mapping, Sequence

import attrs
import click

from mse._util.shells import Command
from mse.run.command_options import run_trials_options

COMMAND_NAME = "run-trials"


@attrs.frozen
class RunCommand:
    """The options of an `mse run-trials` command, in the order in which they are written.

    Attributes:
        options: the values of each option as text, by the option's long name, such as "--sla".
            A flag, which takes no value, has an empty list.
    """

    options: Mapping[str, Sequence[str]]

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> "RunCommand":
        """Read the arguments that follow `mse run-trials`, with that command's own parser.

        The values stay as they were typed: none is converted or checked, and no file is opened.

        Raises:
            click.UsageError: if `mse run-trials` does not have these options.
        """
        command = click.command(add_help_option=False)(run_trials_options(lambda: None))
        parser = command.make_parser(click.Context(command))
        values, left_over, given = parser.parse_args(list(arguments))
        if left_over:
            raise click.UsageError(f"{left_over[0]} is not an option")
        options: dict[str, list[str]] = {}
        for option in given:
            assert isinstance(option, click.Option)
            value = values[str(option.name)]
            texts = value if option.multiple else [value]
            options[option.opts[0]] = [] if option.is_flag else texts
        return cls(options)

    def without(self, *names: str) -> "RunCommand":
        """Return a copy of the command with the named options removed."""
        return RunCommand({name: each for name, each in self.options.items() if name not in names})

    def with_options(self, options: Mapping[str, Sequence[str]]) -> "RunCommand":
        """Return a copy that ends with these options, which replace any of the same names."""
        return RunCommand({**self.without(*options).options, **options})

    def for_shell(self) -> Command:
        """Return the command's words, starting with `mse run-trials`, for a user to paste."""
        words = ["mse", COMMAND_NAME]
        for name, values in self.options.items():
            words += [word for value in values for word in (name, value)] or [name]
        return Command(words)
