"""The searches for every season of the detectors."""

from collections.abc import Iterator, Sequence

from gwnu.search.search import Search


class Seasons:
    """One search for each period in which no detector changes its file or its rate."""

    def __init__(self, searches: Sequence[Search]) -> None:
        """Take the searches in the order of `SearchSettings.seasons`.

        The first is the latest, and its settings also list the earlier seasons.
        """
        self._settings = searches[0].settings
        self._searches = dict(zip(self._settings.seasons(), searches, strict=True))

    def __iter__(self) -> Iterator[Search]:
        """Yield the searches, the latest first."""
        return iter(self._searches.values())

    def at(self, time_s: float) -> Search:
        """Return the search for a GW at this POSIX time."""
        return self._searches[self._settings.at(time_s)]
