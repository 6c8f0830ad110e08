"""What the reader tells the user: notes, doubts, and the questions that only they can answer."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator

from jaxprice._core.status import InputWarning
from jaxprice.chains._tables.sheets import FileError


class Doubt(str):
    """A note that the result may be wrong."""

    label = "warning"


class DoubtfulFile(InputWarning):
    """How a `Doubt` reaches a program that does not look at the notes."""


def warn_of(notes: Iterable[str]) -> None:
    """Called from a public function."""
    for note in notes:
        if isinstance(note, Doubt):
            warnings.warn(str(note), DoubtfulFile, stacklevel=3)


class Questions:
    """Reading goes on past a question with a guess, so that one refusal can ask them all."""

    def __init__(self) -> None:
        self.asked: list[str] = []

    def ask(self, question: str) -> None:
        self.asked += [] if question in self.asked else [question]

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Turn a refusal inside the block into a question."""
        try:
            yield
        except FileError as error:
            self.ask(str(error))

    @contextlib.contextmanager
    def answered(self) -> Iterator[None]:
        """Refuse at the end of the block if anything was asked. A later fault may come of a guess, so it yields."""
        try:
            yield
        except FileError:
            if not self.asked:
                raise
        if self.asked:
            raise FileError(". Also, ".join(self.asked)) from None
