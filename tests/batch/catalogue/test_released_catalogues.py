"""GWTC's maps and files of p_astro as they are distributed, in every command that takes folders."""

import csv
import json
from pathlib import Path

import pytest
from astropy.table import Table

import gwnu
from gwnu.batch.calibrate.candidates import one_per_event
from gwnu.batch.catalogue.writers import write_json, write_table
from gwnu.io.gw.skymap_writer import write_skymap
from gwnu.model.times import DAY_S, gw_name
from gwnu.observation.map_choice import GwFile, group_by_event, ranked_maps, split_off_misdated
from support.codes import codes, raises_code
from support.data import DATA, needs_data
from support.events import T0, alert, lines, neutrino, usual_map

NAME, LATER_NAME = gw_name(T0), gw_name(T0 + 10 * DAY_S)
IN_1980 = 316_154_274.0
CANDIDATE = "H1L1-PYCBC_AllSky-1393329618-1"


def gwtc3(label, name=NAME):
    return f"IGWN-GWTC3p0-v1-{name}_PEDataRelease_cosmo_reweight_C01:{label}.fits"


def map_at(time_s=T0, distance_mpc=300):
    return write_skymap(usual_map(distance_mpc=distance_mpc), time_s=time_s, instruments=())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Return a function that writes files into the folder `gw`."""
    monkeypatch.chdir(tmp_path)
    Path("nu.jsonl").write_bytes(lines(neutrino()))

    def write(files):
        for name, data in files.items():
            path = Path("gw", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())

    return write


def catalogue(gws="gw", **options):
    return gwnu.catalogue(gws, "nu.jsonl", trials=0, **options)


def score(gw="gw", **options):
    return gwnu.score(gw, "nu.jsonl", trials=0, **options)


def calibration_maps(path=Path("gw")):
    """Return the names of the maps used, the names of the files skipped, and the warnings."""
    skipped, warnings = set(), []
    used = one_per_event([path], lambda file, _: skipped.add(file.name), warnings.append)
    return [each.source.name for each in used], skipped, codes(warnings)


@pytest.mark.parametrize(
    "pattern",
    [
        gwtc3("{}"),
        "IGWN-GWTC2p1-v2-GW190425_081805_PEDataRelease_mixed_cosmo_C01:{}.fits",
        "IGWN-GWTC4p0-1a206db3d_721-GW230529_181500-{}_Skymap_PEDataRelease.fits.gz",
        "GW200105_C01:{} (1).multiorder.fits",
    ],
)
@pytest.mark.parametrize("colon", [":", "_", "%3A", "-", "\uf03a"])
def test_the_plain_mixed_map_is_first_and_its_variants_are_next(pattern, colon):
    labels = "Mixed", "Mixed:NSBH:LowSpin", "Mixed:NSBH:HighSpin", "SEOBNRv4PHM", "IMRPhenomXPHM"
    files = [GwFile(Path(pattern.format(label).replace(":", colon)), T0) for label in labels]
    assert ranked_maps(sorted(files, key=lambda file: file.path)) == tuple(files)


@pytest.mark.parametrize(
    ("offsets_s", "events", "misdated"),
    [
        ({f"{NAME}_a": -1.5, f"{NAME}_b": 2.5, f"{NAME}_c": 18}, 1, [f"{NAME}_c"]),
        ({"GW240301_a": 0, "GW240301_b": 3600, "GW240301/c": DAY_S}, 2, ["GW240301/c"]),
        ({"GW240301": 0, NAME: 0, "S240301a": 0, "unnamed": 1}, 1, []),
        ({"S240301a/early": -9, "S240301a/b": 0, "S240301a/c": 3600}, 1, ["S240301a/c"]),
        ({"S240301a/a": 0, "S240301a/b": 3600}, 0, ["S240301a/a", "S240301a/b"]),
        ({"S240301a/a": 0, "S240301a/b": DAY_S}, 1, ["S240301a/b"]),
        ({"GW999999": 0}, 1, []),
    ],
)
def test_names_group_files_and_check_their_times(offsets_s, events, misdated):
    files = [GwFile(Path(name), T0 + dt_s) for name, dt_s in offsets_s.items()]
    kept, causes = split_off_misdated(files)
    assert (len(group_by_event(kept)), [*map(str, causes)]) == (events, misdated)


def test_a_misdated_map_is_reported_and_joins_no_other_event(folder):
    misdated = {gwtc3("XPHM"): map_at(T0 + 10 * DAY_S), gwtc3("SEOBNR"): map_at(IN_1980)}
    best = [gwtc3("Mixed"), gwtc3("Mixed", LATER_NAME)]
    folder(misdated | {best[0]: map_at(), gwtc3("Mixed:NSBH:LowSpin"): map_at(T0, 900)})
    alone = score()
    assert alone.odds == score(f"gw/{best[0]}").odds
    assert codes(alone.warnings).count("file-skipped") == 2
    folder({best[1]: map_at(T0 + 10 * DAY_S)})
    both = catalogue()
    assert {e.name: Path(e.map).name for e in both.events} == {NAME: best[0], LATER_NAME: best[1]}
    assert {Path(each.name).name for each in both.set_aside} == misdated.keys()
    assert "no-mixed-map" not in codes([*alone.warnings, *both.events[0].warnings])
    assert calibration_maps() == (best, misdated.keys(), [])


@pytest.mark.parametrize("mixed", [lambda: map_at(IN_1980), lambda: map_at()[:-200_000]])
def test_another_map_stands_in_for_an_unusable_mixed_map(folder, mixed):
    folder({gwtc3("Mixed"): mixed(), gwtc3("XPHM"): map_at()})
    result = catalogue()
    assert [Path(each.name).name for each in result.set_aside] == [gwtc3("Mixed")]
    for event in (*result.events, score()):
        assert event.gw_time == "2024-03-01T12:00:00.000Z"
        assert "no-mixed-map" in codes(event.warnings)
    assert calibration_maps() == ([gwtc3("XPHM")], {gwtc3("Mixed")}, ["no-mixed-map"])


def test_an_event_whose_only_map_is_misdated_is_set_aside_by_name(folder):
    misdated = gwtc3("Mixed", LATER_NAME)
    folder({misdated: map_at()})
    with raises_code("no-usable-gw"):
        score()
    with raises_code("time-contradicts-name"):
        score(f"gw/{misdated}")
    folder({gwtc3("Mixed"): map_at()})
    result = catalogue()
    assert [each.name for each in (*result.events, *result.set_aside)] == [NAME, LATER_NAME]


def test_a_retraction_applies_to_the_maps_that_bear_its_id(folder):
    folder({"S240301a/bayestar.fits": map_at(), "retraction.json": alert("retraction")})
    result = catalogue()
    assert (result.events, [each.name for each in result.set_aside]) == ((), ["S240301a"])
    assert calibration_maps() == ([], {"bayestar.fits"}, [])


@needs_data
def test_gwtc_3_as_downloaded():
    used, skipped, warnings = calibration_maps(DATA / "gwtc3")
    assert [name.partition(":")[2] for name in used] == ["Mixed.fits"] * 7
    assert (["GW200105" in name for name in skipped], warnings) == ([True] * 3, [])


@pytest.mark.parametrize(
    ("name", "fields", "p_astro"),
    [
        (f"{CANDIDATE}.json", {"Terrestrial": 0.999, "BNS": 0.001, "NSBH": 0, "BBH": 0}, 0.001),
        (f"pastro/{CANDIDATE}.json", {"Astro": 0.8, "Terrestrial": 0.2}, 0.8),
        ("pastro/H1L1-PASTRO-1393329618-0.json", {"Astro": 0.25}, 0.25),
        (f"{CANDIDATE}.p_astro.json", {"p_astro": 0.25}, 0.25),
    ],
)
def test_a_map_has_the_p_astro_of_its_json_file(folder, name, fields, p_astro):
    folder({f"{CANDIDATE}.fits": map_at(), name: fields})
    result = catalogue()
    assert (result.events[0].p_astro, result.set_aside) == (pytest.approx(p_astro), ())
    for alone in (score(), score(f"gw/{CANDIDATE}.fits")):
        assert alone.noise_odds == pytest.approx((1 - p_astro) / p_astro)
        assert alone.odds == result.events[0].odds
        assert "file-skipped" not in codes(alone.warnings)
    assert score(p_terrestrial=0.5).noise_odds == 1


def test_the_pipeline_with_the_highest_p_astro_gives_the_map(folder):
    for pipeline, p_astro in {"a": 0.1, "b": 0.2, "c": 0.05}.items():
        stem = f"H1L1-{pipeline}-1393329618-1"
        folder({f"{stem}.fits": map_at(), f"{stem}.json": {"Astro": p_astro}})
    [event] = catalogue().events
    assert ("-b-" in event.map, event.p_astro) == (True, pytest.approx(0.2))
    assert score().noise_odds == pytest.approx(4)


@pytest.mark.parametrize(
    "content",
    [
        {"BNS": 0.1, "NSBH": 0.2, "BBH": 0.7},
        {"Astro": 0.9, "Terrestrial": 0.9},
        {"Terrestrial": 99.9},
        {"Astro": None},
        [0.1],
        b'{"Astro": 0.',
        b"",
    ],
)
def test_a_json_file_without_a_p_astro_never_makes_an_event_real_in_silence(folder, content):
    folder({f"{NAME}.fits": map_at(), f"{NAME}.json": content})
    result = catalogue()
    assert (result.events, result.set_aside[0].name) == ((), NAME)
    assert "p-astro-unreadable" in codes(score().warnings)
    Path("events.csv").write_text(f"name,p_astro\n{NAME},0.2\n")
    assert catalogue(events="events.csv").events[0].p_astro == pytest.approx(0.2)


def test_an_alert_or_a_result_with_the_name_of_a_map_is_no_file_of_p_astro(folder):
    folder({"a.fits": map_at(), "a.json": alert()})
    assert "p-astro-unreadable" not in codes(score("gw/a.fits").warnings)
    folder({"a.json": {"odds": 3, "p_astro": 0.1}})
    assert catalogue().events[0].p_astro == 1


def test_text_in_the_csv_stays_text_and_numbers_stay_numbers(folder):
    Path("=1+1.fits").write_bytes(map_at())
    Path("events.csv").write_text("name,utc,kind\n151008,2024-03-01T12:00:00,-BBH\n")
    result = catalogue("=1+1.fits", events="events.csv")
    [event] = result.events
    [row] = csv.DictReader(write_table(result, "csv").decode().splitlines())
    assert [row["name"], row["map"], row["kind"]] == ["'151008", "'=1+1.fits", "'-BBH"]
    assert (float(row["odds"]), row["p_value"], row["gw_time"]) == (event.odds, "", event.gw_time)
    [in_ecsv] = Table.read(write_table(result, "ecsv").decode(), format="ascii.ecsv")
    [in_json] = json.loads(write_json(result))["events"]
    for exact in (in_ecsv, in_json):
        assert (exact["name"], exact["map"]) == ("151008", "=1+1.fits")
