"""A neutrino never counts twice, whether in `score`, in `replay` or in the daemon's engine."""

import pytest

from gwnu import InputError, score
from gwnu.batch.replay.archive import read_archive
from gwnu.batch.replay.runner import Replay
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.search_loader import load_seasons
from gwnu.observation.neutrino_lists import NeutrinoLists
from gwnu.settings.daemon import Settings
from support.codes import codes
from support.engine import EngineHarness
from support.events import alert, search_with
from support.messages import encoded, icecube_alert, icecube_voevent

MJD = 60370.500235764  # 12:00:20.37
REPEATED = "duplicate-neutrino"
TOO_COARSE = "times-too-coarse"
POSSIBLE_DUPLICATE = "possible-duplicate"


def track(name, seconds="20.37", **fields):
    """Return a JSON record of a track, at these seconds after 12:00 unless an `mjd` is given."""
    time = {} if "mjd" in fields else {"time": f"2024-03-01T12:00:{seconds}Z"}
    return {"id": name, **time, "ra_deg": 120.0, "dec_deg": 20.0, "sigma_deg": 0.5} | fields


def by_score(folder, messages):
    """Return the result of `gwnu.score` on the messages."""
    (folder / "gw").write_bytes(alert())
    (folder / "nu").write_bytes(b"\n".join(map(encoded, messages)))
    return score(folder / "gw", folder / "nu", trials=0)


def by_replay(folder, messages):
    """Replay the messages, and return the result that has the most neutrinos."""
    for number, message in enumerate([alert(), *messages]):
        (folder / f"{number}").write_bytes(encoded(message))
    neutrinos = NeutrinoLists(Settings(), {}, None)
    [event] = read_archive([folder], set(), ColumnMapping(), neutrinos, print)
    outcomes = Replay(Settings(), load_seasons(search_with(trials=0)), neutrinos).run(event, 0)
    return max((outcome.result for outcome in outcomes), key=lambda result: len(result.neutrinos))


def by_engine(folder, messages):
    """Send the messages to the engine, and return the result that has the most neutrinos."""
    rig = EngineHarness(folder)
    rig.at(600, alert())
    for number, message in enumerate(messages):
        rig.at(700 + number, message)
    return max(rig.results(), key=lambda result: len(result.neutrinos))


# Each scenario has the messages, the ids that count, and the warning codes (None: not checked).
SCENARIOS = {
    "a re-export": ([track("a"), track("b", ra_deg=120.6)], ["b"], [REPEATED]),
    "an older revision": ([track("a", revision=1), track("b")], ["a"], [REPEATED]),
    "rounded": ([track("a"), track("b", "20.4")], ["a"], [REPEATED]),
    "truncated": ([track("a", "20.3"), track("b")], ["b"], [REPEATED]),
    "as an MJD": ([track("a"), track("b", mjd=round(MJD, 6))], ["a"], [REPEATED]),
    "a coarse MJD": ([track("a", mjd=round(MJD, 4)), track("b")], ["b"], [REPEATED, TOO_COARSE]),
    "whole seconds": ([track("a", "20"), track("b", "20")], ["a"], [REPEATED, TOO_COARSE]),
    "cut in a coordinate": ([track("a", dec_deg=2), track("b")], ["b"], [REPEATED]),
    "across RA 0": ([track("a", ra_deg=359.9), track("b", ra_deg=0.1)], ["b"], [REPEATED]),
    "a revision that moves away from its copy": (
        [track("a"), track("b"), track("a", revision=1, ra_deg=130)], ["a"], [REPEATED],
    ),
    "retracted under one id": ([track("a"), track("b"), {"id": "a", "retracted": True}], [], []),
    "a real pair": ([track("a"), track("b", "20.38", ra_deg=120.12)], ["a", "b"], []),
    "a copy": ([track("a"), track("b", "20.46", ra_deg=120.1)], ["a"], [REPEATED]),
    "a copy that came first": ([track("b", "20.46", ra_deg=120.1), track("a")], ["a"], [REPEATED]),
    "a copy with an energy": ([track("a"), track("b", "20.39", energy_gev=900)], ["b"], [REPEATED]),
    "energies within 10%": (
        [track("a", energy_gev=1000), track("b", "20.39", energy_gev=910)], ["a"], [REPEATED],
    ),
    "energies further apart": (
        [track("a", energy_gev=1000), track("b", "20.39", energy_gev=880)], ["a", "b"], [],
    ),
    "a real pair with equal values": (
        [track("a"), track("b", "20.67")], ["a", "b"], [POSSIBLE_DUPLICATE],
    ),
    "a pair after noon": ([track("a", mjd=60370.5), track("b", mjd=MJD)], ["a", "b"], None),
    "a real pair and a rounded copy": (
        [track("a"), track("b", "20.11", ra_deg=120.3), track("c", "20", ra_deg=120.3)],
        ["c", "a"],
        [REPEATED, TOO_COARSE],
    ),
    "a rounded copy of each of a pair": (
        [
            track("a", "20.41"), track("b", "20.46", ra_deg=120.3),
            track("c", "20.4"), track("d", "20.5", ra_deg=120.3),
        ],
        ["a", "b"],
        None,
    ),
    "one time and two places": ([track("a"), track("b", ra_deg=124)], ["a", "b"], []),
    "two run numbers": (
        [icecube_alert(), icecube_alert(id=["139001_4200"], ra=120.9)], ["139001_4200"], [REPEATED],
    ),
}  # fmt: skip


@pytest.mark.parametrize("run_search", [by_score, by_replay, by_engine])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_which_records_are_current(scenario, run_search, tmp_path):
    messages, ids, expected_codes = SCENARIOS[scenario]
    result = run_search(tmp_path, messages)
    assert [neutrino.id for neutrino in result.neutrinos] == ids
    if expected_codes is not None:
        warnings = [text for text in result.warnings if "upper bound" not in text]
        assert codes(warnings) == expected_codes


@pytest.mark.parametrize("run_search", [by_replay, by_engine])
@pytest.mark.parametrize("order", [1, -1])
def test_icecubes_json_is_preferred_to_its_voevent(run_search, order, tmp_path):
    json = icecube_alert(record_number=1, alert_type="update", nu_energy=300, p_astro=0.9)
    result = run_search(tmp_path, [json, icecube_voevent(Rev=1)][::order])
    assert [neutrino.energy_gev for neutrino in result.neutrinos] == [3e5]


def test_a_file_cut_short_and_then_sent_whole_counts_once_wherever_it_was_cut(tmp_path):
    columns = {"mjd": MJD, "ra_deg": 120.25, "dec_deg": 20.25, "sigma_deg": 0.55, "E_GeV": 2500}
    for last in columns:
        names = sorted(columns, key=lambda name: name == last)
        complete = f"{','.join(names)}\n{','.join(str(columns[name]) for name in names)}\n".encode()
        for cut in range(2, len(str(columns[last])) + 1):
            folder = tmp_path / f"{last}{cut}"
            folder.mkdir()
            rig = EngineHarness(folder)
            try:
                rig.receive(complete[:-cut])
            except InputError:
                continue
            rig.receive(complete)
            [neutrino] = rig.store.neutrinos.between("tracks", "", rig.now - 500, rig.now + 500)
            assert (neutrino.ra_deg, neutrino.dec_deg, neutrino.energy_gev) == (120.25, 20.25, 2500)


def test_a_correction_can_be_reverted(tmp_path):
    rig = EngineHarness(tmp_path)
    rig.at(600, alert(), track("a"))
    rig.at(601, track("a", ra_deg=125))
    rig.at(602, [track("a")])
    assert rig.results()[0].neutrinos[0].ra_deg == 120
