"""The errors that gwnu reports to its user: bad input, and the failure of an outside service."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """An error in a file, message, argument or setting.

    It is a `ValueError`. Its message is one line, which names the location and the cause.

    Parameters
    ----------
    *args : object
        The message.
    code : str, optional
        See the attribute.

    Attributes
    ----------
    code : str
        The kind of error, such as ``"file-unreadable"``. Test this rather than the wording.

    Examples
    --------
    >>> import gwnu
    >>> try:
    ...     gwnu.score("alert.json", "neutrinos.jsonl", config="missing.toml")
    ... except gwnu.InputError as error:
    ...     print(error.code)
    ...     print(error)
    file-unreadable
    missing.toml: cannot be read: No such file or directory
    """

    def __init__(self, *args: object, code: str = "bad-input") -> None:
        super().__init__(*args)
        self.code = code


class TransportError(Exception):
    """A failure to reach an outside service, such as GraceDB, or to get an answer from it.

    Parameters
    ----------
    message : str
        One line, which names the service and the cause.
    code, permanent, answered, retry_after_s : optional
        See the attributes.

    Attributes
    ----------
    code : str
        The kind of error. Test this rather than the wording.
    permanent : bool
        Whether trying again is pointless.
    answered : bool
        Whether the service was reached and refused this particular message.
    retry_after_s : float or None
        How many seconds the service asked us to wait, or None if it did not say.

    Examples
    --------
    >>> import gwnu
    >>> error = gwnu.TransportError("GraceDB: too many requests", retry_after_s=60)
    >>> error.code, error.permanent, error.retry_after_s
    ('service-unavailable', False, 60)
    """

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
        self.code = code
        self.permanent = permanent
        self.answered = answered
        self.retry_after_s = retry_after_s


class CheckWarning(Exception):  # noqa: N818
    """A warning in `gwnu check`: a component would run, but perhaps not as intended."""


@contextmanager
def located(location: object) -> Iterator[None]:
    """Prefix the message of any InputError raised inside with a location: a file, line or field."""
    try:
        yield
    except InputError as error:
        error.args = (f"{location}: {error}",)
        raise
