"""The one error that means "the input is at fault"."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, message or setting cannot be used. One line names the place and the cause."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with `place`: a file, a line, a field."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise
