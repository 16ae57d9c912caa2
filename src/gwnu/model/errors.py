"""The errors that gwnu reports to its user: bad input, and trouble with an outside service."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, message or setting cannot be used. One line names the place and the cause."""

    def __init__(self, *args: object, code: str = "bad-input") -> None:
        super().__init__(*args)
        self.code = code  # identifies the kind of error, whatever its wording


class TransportError(Exception):
    """A service could not be reached or would not answer. One line names it and the cause."""

    def __init__(
        self,
        message: str,
        *,
        code: str = "service-unavailable",
        permanent: bool = False,
        answered: bool = False,
        retry_after_s: float | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code  # identifies the kind of error, whatever its wording
        self.permanent = permanent  # trying again will not help
        self.answered = answered  # the other end was reached, and did not take this message
        self.retry_after_s = retry_after_s  # how long the service asked us to wait


class CheckWarning(Exception):  # noqa: N818
    """Raised during `gwnu check` by a part that would run, but perhaps not as intended."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with `place`: a file, a line, a field."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise
