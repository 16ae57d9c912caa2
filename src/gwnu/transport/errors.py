"""What sources and sinks raise when the other end, or the way to it, is at fault."""


class TransportError(Exception):
    """A service could not be reached or would not answer. One line names it and the cause."""

    def __init__(
        self,
        message: str,
        *,
        permanent: bool = False,
        answered: bool = False,
        retry_after_s: float | None = None,
    ) -> None:
        super().__init__(message)
        self.permanent = permanent  # trying again will not help
        self.answered = answered  # the other end was reached, and did not take this message
        self.retry_after_s = retry_after_s  # how long the service asked us to wait


class CheckWarning(Exception):  # noqa: N818
    """Raised during `gwnu check` by a part that would run, but perhaps not as intended."""
