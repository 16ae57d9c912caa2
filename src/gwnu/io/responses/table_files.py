"""Reads the files from which a detector is built: areas, responses, events and good runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gwnu.disk import read_file
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.loading import read_neutrinos
from gwnu.io.neutrinos.run_lists import read_runs
from gwnu.io.responses.binning import area_in_bands, response_in_bands
from gwnu.io.responses.tables import (
    BinnedRows,
    is_km3net_background,
    read_area_rows,
    read_response_rows,
)
from gwnu.model.errors import InputError, located
from gwnu.model.events import Neutrino, notes_of
from gwnu.model.good_runs import Span
from gwnu.model.instrument_response import EnergyResponse
from gwnu.model.site import Site
from gwnu.model.skymap import Floats


@dataclass(frozen=True)
class DetectorTables:
    """Reads the tables of a detector at one site, and names the file in any error."""

    site: Site
    column_mapping: ColumnMapping
    warn: Callable[[str], None]

    def area(self, path: Path) -> tuple[Floats, Floats]:
        """Return an effective area's energy edges (log10 GeV), and its cm² by energy and band."""
        with located(path):
            return area_in_bands(self._for_site(read_area_rows(read_file(path))))

    def response(self, path: Path) -> EnergyResponse:
        """Return the energy response in a file."""
        with located(path):
            return response_in_bands([self._for_site(read_response_rows(read_file(path)))])

    def events(self, path: Path) -> list[Neutrino]:
        """Return the events in a file, and warn of anything unusual about them."""
        with located(path):
            if is_km3net_background(read_file(path)):
                raise InputError(
                    "holds rates by declination, which give neither altitudes nor errors; "
                    "give a list of events, recorded or simulated",
                    code="not-an-event-list",
                )
        events = read_neutrinos(path, self.column_mapping)
        for note in notes_of(events):
            self.warn(note)
        return events

    def good_runs(self, path: Path) -> list[Span]:
        """Return the good runs in a file."""
        with located(path):
            return read_runs(read_file(path))

    def _for_site(self, rows: BinnedRows) -> BinnedRows:
        """Return the rows, unless their bins make no sense at this site."""
        if rows.by_declination and self.site.latitude_deg > -89.9:
            raise InputError(
                "is binned by declination, which works only at the South Pole; give cos(zenith)",
                code="binned-by-declination",
            )
        return rows
