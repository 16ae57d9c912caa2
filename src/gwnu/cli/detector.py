"""`gwnu detector`, which builds a detector file from published tables or from stored tracks."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwnu.cli.common import Columns, Config, declared_columns, warn
from gwnu.disk import save
from gwnu.model.errors import InputError, located

if TYPE_CHECKING:
    from gwnu.io.responses.tables import BinnedRows
    from gwnu.model.events import Neutrino
    from gwnu.model.instrument_response import InstrumentResponse
    from gwnu.model.site import Site

app = typer.Typer(help="Build the model of a neutrino detector.", no_args_is_help=True)


@app.command()
def build(
    area: Annotated[Path, typer.Argument(help="A table of effective area.")],
    events: Annotated[
        list[Path],
        typer.Argument(help="Lists of events from the same selection, for the background."),
    ],
    response: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of energy response.")
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(
            metavar="LAT,LON",
            help="The detector's site in degrees north and east; by default the South Pole.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The detector file to write.")] = Path(
        "detector.npz"
    ),
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot the detector's model to this PNG file."),
    ] = None,
    column: Columns = None,
) -> None:
    """Build a detector file from IceCube's, KM3NeT's or plain tables."""
    from gwnu.io.responses import binning, tables
    from gwnu.io.responses.building import check_events_match_area, make_response
    from gwnu.io.responses.detector_file import pack_detector
    from gwnu.report.detector import picture

    location = _parse_site(site)
    smearing = None
    with located(area):
        edges, area_cm2 = binning.area_in_bands(
            _read_binned_table(area, tables.read_area_rows, location)
        )
    if response:
        with located(response):
            smearing = binning.response_in_bands(
                _read_binned_table(response, tables.read_response_rows, location)
            )
    recorded = _read_events(events, declared_columns(column))
    with located(events[0]):
        instrument_response = make_response(
            events[0].name.split(".")[0], edges, area_cm2, recorded, location, smearing
        )
    with located(", ".join(str(path) for path in (area, response, events[0]) if path)):
        check_events_match_area(instrument_response)
    save(out, pack_detector(instrument_response))
    if plot:
        save(plot, picture(instrument_response))
    _print_summary(instrument_response, recorded, out, "…")


@app.command()
def rebuild(
    name: Annotated[str, typer.Argument(help="The detector's name, if there are several.")] = "",
    days: Annotated[
        float, typer.Option(metavar="N", min=0, help="Use only the last N days of its tracks.")
    ] = math.inf,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The detector file to write.")] = Path(
        "detector.npz"
    ),
    config: Config = None,
) -> None:
    """Rebuild a detector's background from the tracks in the daemon's store."""
    from gwnu.cli.store import open_store
    from gwnu.io.responses.building import with_background
    from gwnu.io.responses.detector_file import pack_detector
    from gwnu.io.search_loader import load_search
    from gwnu.model.events import Sample
    from gwnu.service.store.neutrinos import REAL
    from gwnu.settings.loading import load_search_settings

    settings = load_search_settings(config)
    if not name and len(settings.rates_hz) > 1:
        raise InputError(
            f"say which detector: {' or '.join(settings.rates_hz)}", code="detector-ambiguous"
        )
    [detector] = (
        load_search(settings)
        .network(names=[settings.registry(name).detector_of(None, Sample.TRACKS)])
        .streams
    )
    store = open_store(config)
    stored = store.neutrinos.between(Sample.TRACKS, REAL, -math.inf, math.inf)
    live = store.downtime.live_tracks(detector.name, stored)
    with located(f"the stored tracks of {detector.name}"):
        instrument_response, recorded = with_background(detector, live, days)
    save(out, pack_detector(instrument_response), private=True)
    _print_summary(instrument_response, recorded, out, detector.name)


def _parse_site(text: str | None) -> "Site":
    """Parse the --site option, "LAT,LON" in degrees. None means the South Pole."""
    from gwnu.model.site import POLE, Site

    try:
        latitude, longitude = map(float, text.split(",")) if text is not None else POLE
    except ValueError:
        latitude = longitude = math.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(
            f"--site {text}: write degrees north and east, such as 36.29,15.98", code="bad-option"
        )
    return POLE if latitude == POLE.latitude_deg else Site(latitude, longitude)


def _read_binned_table(
    path: Path, read: Callable[[bytes], "BinnedRows"], site: "Site"
) -> "BinnedRows":
    """Read a table of effective area or energy response, and check that it suits the site."""
    from gwnu.disk import read_file

    rows = read(read_file(path))
    if rows.by_declination and site.latitude_deg > -89.9:
        raise InputError(
            "is binned by declination, which works only at the South Pole; give cos(zenith)",
            code="binned-by-declination",
        )
    return rows


def _read_events(paths: list[Path], columns: dict[str, str]) -> list["Neutrino"]:
    """Read the events that define the background, and print any warnings about them."""
    from gwnu.disk import read_file
    from gwnu.io.neutrinos.column_mapping import ColumnMapping
    from gwnu.io.neutrinos.loading import read_neutrinos
    from gwnu.io.responses.tables import is_km3net_background
    from gwnu.model.events import notes_of

    column_mapping = ColumnMapping(columns)
    recorded = []
    for path in paths:
        with located(path):
            if is_km3net_background(read_file(path)):
                raise InputError(
                    "holds rates by declination, which give neither altitudes nor errors; "
                    "give a list of events, recorded or simulated",
                    code="not-an-event-list",
                )
        recorded += read_neutrinos(path, column_mapping)
    column_mapping.check_declared_columns_seen()
    for note in notes_of(recorded):
        warn(note)
    return recorded


def _print_summary(
    instrument_response: "InstrumentResponse", recorded: list["Neutrino"], out: Path, name: str
) -> None:
    """Print what was built, and the settings that would use it.

    `name` is the detector's name in those settings, or a placeholder for the user to replace.
    """
    import numpy as np
    from rich.console import Console

    from gwnu.report.detector import profile, table

    # For a Poisson process, rate = ln 2 / median gap. The median is insensitive to downtime.
    gap_s = float(np.median(np.diff(np.sort([neutrino.time_s for neutrino in recorded]))))
    rate_hz = math.log(2) / gap_s if gap_s else 0
    rate = f", which came at about {1e3 * rate_hz:.1f} mHz" if rate_hz else ""
    print(f"Wrote {out}, from {len(recorded):,} events{rate}.")
    mean_count = profile(instrument_response).counts.mean()
    print(
        f"From 1e51 erg at 100 Mpc, as E⁻², it expects {mean_count:.3g} neutrinos over the sky.\n"
    )
    Console(highlight=False).print(table(instrument_response, rate_hz))
    print("\nTo use it, put this in the settings:\n")
    print(f'[[search.detectors]]\nname = "{name}"\nfile = "{out}"\nrate_hz = {rate_hz:.2e}')
    if instrument_response.fits_paper_model:
        print(f'\nOr, for the paper\'s model, set detector = "{out}" under [search].')
