"""Every public sky map and alert can be scored."""

import json
import math

import healpy
import pytest

from gwnu.io.gw.candidate import parse_candidate
from gwnu.io.notices.result_json import write_result
from gwnu.model.events import Neutrino
from support.command import strict_json
from support.data import DATA, needs_data
from support.events import event

pytestmark = needs_data

MAPS = sorted(DATA.glob("skymaps/*/*.fits*"))
ALERTS = sorted(p for p in DATA.glob("lvk_alerts/[aj]*/*/*") if "retraction" not in p.name)


def on_peak(candidate, sigma_deg=0.5):
    """Return a 100 TeV neutrino at the peak of the GW map, 5 s after the GW."""
    skymap = candidate.skymap
    time_s = candidate.trigger.time_s
    peak = skymap.density_per_sr.argmax()
    position = healpy.pix2ang(1 << skymap.order[peak], skymap.index[peak], nest=True, lonlat=True)
    return Neutrino("peak", time_s + 5, *map(float, position), sigma_deg, 1e5)


def maps_with_marks():
    """Yield every map. Two in three are marked as long, to keep the usual run short."""
    for index, path in enumerate(MAPS):
        yield path if index % 3 == 0 else pytest.param(path, marks=pytest.mark.long)


def test_the_files_are_there():
    assert len(MAPS) >= 95
    assert len(ALERTS) >= 23


@pytest.mark.parametrize(
    "path",
    [*maps_with_marks(), *ALERTS],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
@pytest.mark.slow
def test_a_neutrino_on_the_peak_is_found_there(path):
    candidate = parse_candidate(path.read_bytes())
    track = on_peak(candidate)
    result = event(candidate.skymap, candidate.trigger, trials=0).analyse([track]).result
    strict_json(write_result(result))
    assert result.odds > 0
    assert not result.neutrinos[0].misses_map or result.gw_area_90_deg2 > 20_000
    best_position = result.localisation.ra_deg, result.localisation.dec_deg
    offset = healpy.rotator.angdist(best_position, (track.ra_deg, track.dec_deg), lonlat=True)
    assert math.degrees(offset[0]) < 0.75
    assert 1e50 < result.e_iso_limit_erg < 1e58
    if path.suffix == ".json":
        fields = json.loads(path.read_bytes())["event"]
        assert candidate.trigger.significant == fields.get("significant", True)


@pytest.mark.parametrize("name", ["S190517h", "S191216ap"])
def test_flat_and_multi_order_maps_give_the_same_odds(name):
    flat, multi = (
        parse_candidate((DATA / "skymaps" / name / f"bayestar.{ending}").read_bytes())
        for ending in ("fits.gz", "multiorder.fits")
    )
    odds = [event(c.skymap, c.trigger).odds([on_peak(multi, 0.2)]).ln_odds for c in (flat, multi)]
    assert odds[0] == pytest.approx(odds[1], abs=0.01)
