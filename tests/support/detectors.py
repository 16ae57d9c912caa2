"""A made-up detector in the sea, as tables and as a file, and the two of the reference cases."""

import functools
import hashlib
import json
import tempfile
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from gwnu.io.neutrinos.loading import read_neutrinos
from gwnu.io.neutrinos.records import write_neutrino
from gwnu.io.responses.binning import area_in_bands, response_in_bands
from gwnu.io.responses.building import event_arrays, make_response
from gwnu.io.responses.detector_file import pack_detector
from gwnu.io.responses.loading import DEFAULT_DETECTOR
from gwnu.io.responses.tables import read_area_rows, read_response_rows
from gwnu.model.events import Neutrino
from gwnu.model.site import POLE, Site, sidereal_rad
from support.data import DATA
from support.events import T0, search_with

SEA = Site(36.29, 15.98)  # at T0 the usual map lies 24° below its horizon
SEA_HZ = 3e-3
ENERGIES, COSINES = np.linspace(2, 8, 13), np.linspace(-1, 1, 11)
REFERENCE = {
    "icecube": (
        "icecube/ps10yr/IC86_II_effectiveArea.csv",
        "icecube/ps10yr/IC86_II_smearing_reduced.csv.gz",
        "icecube/ps3yr/IC86-2012-events.txt.gz",
        POLE,
        4e-3,
    ),
    "arca": (
        "km3net/arca230/aeff_coszen_allnumuCC_track.csv",
        "km3net/arca230/energyresponse_numuCC_track.csv",
        "km3net/arca230/simulated_events.csv.gz",
        SEA,
        2.73e-3,
    ),
}
_FOLDER = tempfile.TemporaryDirectory(prefix="gwnu-detectors-")


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""]).encode()


def area_rows():
    """Yield an effective area that rises with energy, and is zero from 12° above the horizon."""
    for (low, high), (below, above) in product(pairwise(ENERGIES), pairwise(COSINES)):
        area_m2 = 3 * 10 ** min(1.5 * (low - 3.5), 0.5 * (low - 3.5)) * (2 + below) * (above < 0.3)
        yield low, high, round(below, 6), round(above, 6), area_m2


def area_table():
    return csv(
        "log10_energy_min,log10_energy_max,cos_zenith_min,cos_zenith_max,area_m2", area_rows()
    )


def response_rows():
    """Yield an energy response: a quarter keep their energy, and the rest lose up to 90%."""
    for (low, high), (loss, weight) in product(pairwise(ENERGIES), ((0, 1), (0.5, 2), (1, 1))):
        yield low, high, low - loss, high - loss, weight


def response_table():
    return csv(
        "log10_energy_min,log10_energy_max,log10_reco_min,log10_reco_max,share", response_rows()
    )


def from_altitude(site, time_s, altitude_deg, azimuth_deg):
    """Return RA and declination (deg) by the textbook's formulas, independently of gwnu's."""
    latitude, altitude, azimuth = (np.radians(x) for x in (site[0], altitude_deg, azimuth_deg))
    north, up = np.cos(altitude) * np.cos(azimuth), np.sin(altitude)
    dec = np.arcsin(up * np.sin(latitude) + north * np.cos(latitude))
    hour = np.arctan2(
        -np.cos(altitude) * np.sin(azimuth), up * np.cos(latitude) - north * np.sin(latitude)
    )
    return np.degrees(np.vectorize(sidereal_rad)(time_s) - hour) + site[1], np.degrees(dec)


def events(site=SEA, count=6000, seed=0, start_s=T0 - 3e6):
    """Return made-up tracks, which have the same altitudes, energies and errors at any site."""
    rng = np.random.default_rng(seed)
    time_s = (start_s + rng.exponential(1 / SEA_HZ, count).cumsum()).round(3)
    altitude_deg = np.degrees(np.arcsin(rng.uniform(-1, 0.2, count)))
    ra_deg, dec_deg = from_altitude(site, time_s, altitude_deg, rng.uniform(0, 360, count))
    measured = 10 ** rng.normal(-0.2, 0.25, count), 10 ** rng.normal(3, 0.5, count)
    rows = np.array([time_s, ra_deg % 360, dec_deg, *measured]).T.tolist()
    return [Neutrino(f"e{i}", *row) for i, row in enumerate(rows)]


def response_of(area, response, recorded, site):
    """Build an instrument response from the bytes of its tables and from recorded tracks."""
    smearing = response and response_in_bands(read_response_rows(response))
    events = event_arrays(recorded, site)
    return make_response("made up", *area_in_bands(read_area_rows(area)), events, site, smearing)


@functools.cache
def sea_response(site=SEA):
    return response_of(area_table(), response_table(), events(site), site)


def detector(name, response, rate_hz=SEA_HZ):
    """Write a detector file, and return its entry for `[[search.detectors]]`."""
    data = pack_detector(response)
    (path := Path(_FOLDER.name, f"{hashlib.sha256(data).hexdigest()[:12]}.npz")).write_bytes(data)
    return {"name": name, "file": str(path), "rate_hz": rate_hz}


@functools.cache
def two_detectors():
    """Return the settings of two detectors: the made-up one, and the shipped IceCube."""
    return [
        detector("sea", sea_response()),
        {"name": "icecube", "file": str(DEFAULT_DETECTOR), "rate_hz": 6.4e-3},
    ]


def from_detector(name, *neutrinos):
    """Return the neutrinos as those of the detector with this name."""
    return [replace(track, detector=name) for track in neutrinos]


def named_lines(*neutrinos):
    """Return JSON lines in which each record names its detector."""
    records = (
        json.loads(write_neutrino(track)) | {"detector": track.detector} for track in neutrinos
    )
    return "".join(json.dumps(record) + "\n" for record in records).encode()


@functools.cache
def reference_response(name):
    """Build the response of a reference detector from the public data."""
    area, response, recorded, site, _ = REFERENCE[name]
    tables = (DATA / area).read_bytes(), (DATA / response).read_bytes()
    return response_of(*tables, read_neutrinos(DATA / recorded), site)


@functools.cache
def reference_detector(name):
    return detector(name, reference_response(name), REFERENCE[name][-1])


@functools.cache
def reference_search(*names, **priors):
    return search_with(detectors=list(map(reference_detector, names)), priors=priors)
