"""What a search is made from, for a worker that may have none of our files."""

import hashlib
import threading
from dataclasses import dataclass
from functools import cached_property

from gwnu.io.responses.loading import Files, load_instruments
from gwnu.search.search import Search
from gwnu.settings.canonical import canonical_json
from gwnu.settings.search import SearchSettings

_BEARING = {"priors", "detectors", "km3net_signalness", "trials", "seed"}
_KEPT = 2  # tasks come in order of time, and so one season after another
_searches: dict[str, Search] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class SearchSpec:
    settings: SearchSettings
    files: Files

    @cached_property
    def digest(self) -> str:
        """Changes with anything that changes odds or trials."""
        settings = canonical_json(self.settings, include=_BEARING).encode()
        return hashlib.sha256(settings + b"".join(self.files.values())).hexdigest()

    def search(self) -> Search:
        """Without calibration tables or galaxies. Each process makes it once."""
        with _lock:
            if self.digest not in _searches:
                for digest in [*_searches][: 1 - _KEPT]:
                    del _searches[digest]
                instruments = load_instruments(self.settings, self.files)
                _searches[self.digest] = Search(self.settings, instruments)
            return _searches[self.digest]
