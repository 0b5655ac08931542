"""Raising `ConformanceError`, and the advice that several checks share."""

from collections.abc import Iterator
from contextlib import contextmanager

from toolkit.errors import ConformanceError, PluginError, silenced

UNSEEDED = "changes from one call to the next on the same study. Seed whatever is random in it."
POSITIONAL = (
    "changed with the order of the rows. Identify units by their data, never by their position: "
    "read a column, or an array with one value for each row of the frame, with study.column."
)


def require(holds: object, message: str) -> None:
    if not holds:
        raise ConformanceError(message)


@contextmanager
def checking() -> Iterator[None]:
    """Report a broken contract as a failed check, and give no warnings about rewritten studies."""
    with silenced():
        try:
            yield
        except PluginError as error:
            raise ConformanceError(str(error)) from error
