"""Makes a season of an area, a response and events, and refuses those that do not fit."""

from collections.abc import Sequence

import numpy as np

from gwnu.model.errors import InputError
from gwnu.model.events import Neutrino
from gwnu.model.instrument_response import RECO_EDGES, EnergyResponse, InstrumentResponse, band_of
from gwnu.model.site import POLE, Site
from gwnu.model.skymap import Floats
from gwnu.model.times import DAY_S, iso
from gwnu.observation.rates import tracks_in_normal_running
from gwnu.search.response.spectrum import by_recorded_energy
from gwnu.search.response.streams import TrackDetector

_FEWEST_EVENTS = 1000  # for a background estimate
_LARGEST_AREA_CM2 = 1e11  # ten square kilometres
_MOST_UNSEEN = 0.05  # of the events; errors carry a few across the edge of the view
_MOST_MISPLACED = 0.25
_FLIPPED = "Is the site right, and is cos(zenith) 1 for a source overhead?"


def make_response(
    name: str,
    edges: Floats,
    area_cm2: Floats,
    events: Sequence[Neutrino],
    site: Site = POLE,
    response: EnergyResponse | None = None,
) -> InstrumentResponse:
    if len(events) < _FEWEST_EVENTS:
        raise InputError(f"{len(events)} events are too few; a background needs {_FEWEST_EVENTS}")
    if any(event.energy_gev is None for event in events):
        raise InputError("every event of a season needs an energy")
    if len(names := {event.detector for event in events}) > 1:
        raise InputError(f"the events are of several detectors: {', '.join(sorted(names))}")
    rows = sorted(
        (site.below_horizon_deg(n.time_s, n.ra_deg, n.dec_deg), n.energy_gev, n.sigma_deg)
        for n in events
    )
    below_horizon_deg, energy_gev, sigma_deg = np.array(rows).T.copy()
    recorded = below_horizon_deg, np.log10(energy_gev), sigma_deg
    return InstrumentResponse(name, edges, area_cm2, *recorded, site, response)


def with_background(
    stream: TrackDetector, tracks: Sequence[Neutrino], days: float
) -> tuple[InstrumentResponse, list[Neutrino]]:
    """Its season with other events, and those: its own of the last days, less any storm's."""
    old, own = stream.response, [track for track in tracks if track.detector == stream.name]
    own = [track for track in tracks_in_normal_running(own) if track.energy_gev]
    own = [track for track in own if track.time_s >= own[-1].time_s - days * DAY_S]
    name = f"{stream.name} until {iso(own[-1].time_s)[:10]}" if own else ""
    season = make_response(
        name, old.log10_energy_edges, old.area_cm2, own, old.site, old.energy_response
    )
    check_events_match_area(season)
    return season, own


def check_events_match_area(season: InstrumentResponse) -> None:
    """Atmospheric neutrinos come wherever a detector can see one, and nowhere else."""
    _check_tables(season)
    band, seen = (
        band_of(np.sin(np.radians(season.below_horizon_deg))),
        season.area_cm2.sum(axis=0) > 0,
    )
    if (unseen := np.mean(~seen[band])) > _MOST_UNSEEN:
        raise InputError(f"{unseen:.0%} of the events lie where the area is nil. {_FLIPPED}")
    # The spectrum of atmospheric neutrinos, which is what most events are.
    expected = by_recorded_energy(season, 3.5)
    energy_bin = RECO_EDGES[1:-1].searchsorted(season.log10_energy)
    here, opposite = expected[energy_bin, band], expected[energy_bin, -1 - band]
    if (misplaced := np.mean(100 * here < opposite)) > _MOST_MISPLACED:
        raise InputError(
            f"{misplaced:.0%} of the events lie where the area at their energy is next to nil, "
            f"and would fit it upside down. {_FLIPPED}"
        )
    reach = np.flatnonzero(expected.any(axis=1))
    if (outside := np.mean((energy_bin < reach[0]) | (energy_bin > reach[-1]))) > _MOST_MISPLACED:
        raise InputError(
            f"{outside:.0%} of the events have energies that the tables never give. "
            "Are all in GeV, and is the response missing?"
        )


def _check_tables(season: InstrumentResponse) -> None:
    if (largest := season.area_cm2.max()) > _LARGEST_AREA_CM2:
        raise InputError(f"the area reaches {largest / 1e10:,.0f} km². Is its unit right?")
    if not season.energy_response:
        return
    own, (edges, shares) = season.log10_energy_edges, season.energy_response
    if edges[0] >= own[-1] or edges[-1] <= own[0]:
        raise InputError("the area and the response have no true energy in common")
    if (season.area_cm2.any(axis=0) & ~shares.any(axis=(0, 1))).any():
        raise InputError(f"the response has no rows for some directions with an area. {_FLIPPED}")
