"""What a long piece of work tells its user. This one says nothing."""


class Progress:
    def expect(self, steps: int) -> None:
        """There are this many more steps to come."""

    def advance(self, steps: int) -> None:
        """This many more are done."""

    def note(self, message: str) -> None:
        pass
