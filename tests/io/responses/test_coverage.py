"""The events of a detector must cover its sky, and their times give its rate."""

from dataclasses import replace

import numpy as np
import pytest

from gwnu.io.responses.building import event_arrays, make_response, mean_rate_hz
from gwnu.io.responses.coverage import check_sky_covered
from gwnu.model.events import Neutrino
from gwnu.model.site import POLE
from gwnu.model.skymap import separation_deg
from gwnu.model.times import DAY_S
from support.codes import raises_code
from support.data import DATA, needs_data
from support.detectors import REFERENCE, SEA, csv, events, from_altitude
from support.events import T0
from support.forked import gwnu
from support.releases import AREA, area_rows, write_table

EVERYWHERE = np.ones(50)
BELOW_HORIZON = np.arange(50) >= 25


def check(site, area, keep=lambda *_: True, count=1100):
    """Check `count` isotropic events for which `keep(ra, dec, altitude, chance)` is true."""
    rng = np.random.default_rng(1)
    time_s, azimuth, sine, chance = rng.uniform(
        (T0, 0, -1, 0), (T0 + 1e7, 360, 1, 1), (60_000, 4)
    ).T
    altitude = np.degrees(np.arcsin(sine))
    ra, dec = from_altitude(site, time_s, altitude, azimuth)
    kept = np.broadcast_to(keep(ra % 360, dec, altitude, chance), ra.shape)
    rows = np.array([time_s, ra % 360, dec]).T[kept][:count].tolist()
    background = event_arrays([Neutrino("", *row, 0.5, 1e3) for row in rows], site)
    response = make_response("", np.array([2.0, 4, 6]), np.outer([1, 1], area), background, site)
    check_sky_covered(response, background.ra_deg, background.dec_deg)


SELECTIONS = {
    "south": lambda ra, dec, *_: dec < 0,
    "upgoing": lambda ra, dec, altitude, _: altitude < 5,
    "band": lambda ra, dec, *_: abs(dec) < 40,
    "all but a band": lambda ra, dec, *_: abs(dec) > 12,
    "cone": lambda ra, dec, *_: np.vectorize(separation_deg)(ra, dec, 77, 6) < 20,
    "half of the right ascensions": lambda ra, *_: ra < 180,
    "south, with strays": lambda ra, dec, _, chance: (dec < 0) | (chance < 0.002),
}


@pytest.mark.parametrize("site", [POLE, SEA], ids=["pole", "sea"])
@pytest.mark.parametrize("selection", SELECTIONS)
def test_a_part_of_the_sky_is_refused(site, selection):
    with raises_code("sky-not-covered"):
        check(site, EVERYWHERE, SELECTIONS[selection])


@pytest.mark.parametrize("site", [POLE, SEA], ids=["pole", "sea"])
def test_uneven_events_and_half_blind_detectors_are_accepted(site):
    check(site, EVERYWHERE, lambda ra, dec, altitude, chance: (altitude > 0) | (chance < 1 / 20))
    check(site, BELOW_HORIZON, lambda ra, dec, altitude, _: altitude < 0)
    check(site, BELOW_HORIZON + 1e-4, lambda ra, dec, altitude, _: altitude < -2, count=5000)


@needs_data
@pytest.mark.slow
def test_real_lists_build_unless_they_are_one_hemisphere(tmp_path):
    area, response, recorded = (DATA / name for name in REFERENCE["arca"][:3])
    site = "--site", "36.29,15.98"
    gwnu("detector", "build", area, recorded, "--response", response, *site, cwd=tmp_path)
    area, up, down = (
        DATA / f"icecube/other/ic86_{name}.txt.gz"
        for name in ("TabulatedAeff", "upgoing_events", "downgoing_events")
    )
    refused = gwnu("detector", "build", area, up, cwd=tmp_path, expect=2)
    assert "[sky-not-covered]" in refused.stderr
    gwnu("detector", "build", area, up, down, "--skip-bad-rows", cwd=tmp_path)


@pytest.mark.parametrize("step_s", [1e-3, 1, 86.4, 864, 3600, DAY_S])
def test_the_rate_survives_rounded_times_and_an_outage(step_s):
    times_s = T0 + np.random.default_rng(0).exponential(400, 8000).cumsum()
    times_s[4000:] += 100 * DAY_S
    assert mean_rate_hz(times_s // step_s * step_s) == pytest.approx(2.5e-3, rel=0.06)


def test_times_in_whole_days_give_no_altitudes_away_from_the_pole():
    coarse = [replace(event, time_step_s=DAY_S) for event in events(count=10)]
    event_arrays(coarse, POLE)
    with raises_code("times-too-coarse"):
        event_arrays(coarse, SEA)


@pytest.mark.slow
def test_the_command_advises_no_rate_that_it_could_not_measure(tmp_path):
    write_table(tmp_path / "area", AREA, area_rows())
    ra, sine = np.random.default_rng(0).uniform((0, -1), (360, 1), (1100, 2)).T
    rows = (
        (60_000, a, dec, 0.5, 3000) for a, dec in zip(ra, np.degrees(np.arcsin(sine)), strict=True)
    )
    (tmp_path / "events").write_bytes(csv("mjd,ra_deg,dec_deg,sigma_deg,energy_gev", rows))
    assert "rate_hz = …" in gwnu("detector", "build", "area", "events", cwd=tmp_path).stdout
