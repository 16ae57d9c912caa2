"""Reads the files from which a detector is built: areas, responses, events and good runs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.neutrinos.loading import read_neutrinos
from gwnu.io.neutrinos.run_lists import read_runs
from gwnu.io.responses.angular_binning import AngularSums
from gwnu.io.responses.background_kind import BackgroundFile, BackgroundKind, identify_background
from gwnu.io.responses.binning import area_in_bands, response_in_bands
from gwnu.io.responses.simulated_events import unused_weights_warning
from gwnu.io.responses.tables import (
    BinnedRows,
    read_area_rows,
    read_response_rows,
)
from gwnu.model.errors import InputError, located
from gwnu.model.events import Neutrino, notes_of
from gwnu.model.good_runs import Span
from gwnu.model.instrument_response import AngularResponse, EnergyResponse
from gwnu.model.site import Site
from gwnu.model.skymap import Floats


@dataclass(frozen=True)
class DetectorTables:
    """Reads the tables of a detector at one site, and names the file in any error."""

    site: Site
    column_mapping: ColumnMapping
    warn: Callable[[str], None]
    show_progress: Callable[[str, int, int], None]  # takes a label, the steps done, and their total
    site_is_stated: bool = True  # else it is the default

    def area(self, path: Path) -> tuple[Floats, Floats]:
        """Return an effective area's energy edges (log10 GeV), and its cm² by energy and band."""
        with located(path):
            return area_in_bands(self._watched(path, read_area_rows(path, self.column_mapping)))

    def responses(
        self, path: Path | None, area_edges: Floats, area_cm2: Floats
    ) -> tuple[EnergyResponse | None, AngularResponse | None]:
        """Return the energy response in a file, and its angular response if it has one.

        The other arguments are the output of `area`. Without a file, there is neither response.
        """
        if path is None:
            return None, None
        angular = AngularSums()
        with located(path):
            chunks = self._watched(path, read_response_rows(path, self.column_mapping))
            return response_in_bands(angular.watch(chunks)), angular.response(area_edges, area_cm2)

    def events(self, path: Path) -> list[Neutrino]:
        """Return the events of a release's season. Raise if the file holds any other background."""
        file = identify_background(path, self.column_mapping)
        if file.kind is not BackgroundKind.RECORDED:
            raise InputError(
                f"{path}: holds {file.kind}, but a season needs recorded events with times and no "
                "weights; give it after a table of area, or ignore them with --column NAME=ignore",
                code="not-an-event-list",
            )
        return self.recorded_events(file)

    def recorded_events(self, file: BackgroundFile) -> list[Neutrino]:
        """Return the recorded events in a file, and warn of anything unusual, naming the file."""
        content = file.source if isinstance(file.source, bytes) else None
        events = read_neutrinos(file.path, self.column_mapping, content)
        if file.rate_columns:
            self.warn(f"{file.path}: {unused_weights_warning(file.rate_columns)}")
        for note in notes_of(events):
            self.warn(f"{file.path}: {note}")
        return events

    def good_runs(self, path: Path) -> list[Span]:
        """Return the good runs in a file."""
        with located(path):
            return read_runs(path, self.column_mapping)

    def _watched(self, path: Path, chunks: Iterable[BinnedRows]) -> Iterator[BinnedRows]:
        """Yield the chunks if their bins suit the site, and show the progress of a long table."""
        for number, rows in enumerate(chunks):
            if rows.by_declination and self.site.latitude_deg > -89.9:
                raise InputError(
                    "is binned by declination, which works only at the South Pole; "
                    "give cos(zenith)",
                    code="binned-by-declination",
                )
            if number:
                self.show_progress(f"Reading {path.name}", round(1000 * rows.fraction_read), 1000)
            yield rows
