"""Measured rates in the daemon and the commands, and drift of a stream from its model."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest

from gwnu import score
from gwnu.io.notices.summary import summary_lines
from gwnu.io.responses.detector_file import unpack_detector
from gwnu.model.codes import code_of, without_code
from gwnu.model.times import DAY_S
from gwnu.simulate.neutrinos import background
from support.command import write_toml
from support.engine import EngineHarness
from support.events import T0, alert, default_stream, lines, neutrino, steady_stream, stray
from support.forked import gwnu
from support.in_process import InProcess
from support.waiting import until

WINDOW = lines(*steady_stream()[1:], neutrino())


@functools.cache
def stream(factor, start_s=-DAY_S - 500, stop_s=-500, seed=0):
    """Return background tracks at `factor` times the nominal rate, by default for the prior day."""
    rng = np.random.default_rng(seed)
    return background(default_stream(), T0 + start_s, T0 + stop_s, factor * 6.4e-3, rng)


def rate(notice):
    """Return a notice's rate in units of the nominal rate, and where that rate came from."""
    [coverage] = notice["detectors"]
    return round(coverage["rate_hz"] / 6.4e-3, 1), coverage["rate_from"]


@pytest.mark.slow
def test_the_daemon_score_and_replay_measure_one_rate(tmp_path):
    [notice] = EngineHarness(tmp_path).at(560, lines(*stream(3)), WINDOW, alert())
    assert rate(notice) == (3, "measured")
    (tmp_path / "gw").write_bytes(alert())
    (tmp_path / "nu").write_bytes(
        lines(*stream(9, -3 * DAY_S, -DAY_S - 500, 1)[-500:], *stream(3)) + WINDOW
    )
    config = write_toml(tmp_path / "c", {"search": {"trials": 0}})
    scored = score(tmp_path / "gw", tmp_path / "nu", config=config)
    replayed = json.loads(
        gwnu("replay", "gw", "nu", "--json", "--config", config, cwd=tmp_path).stdout
    )
    assert scored.odds == replayed["odds"] == notice["odds"]
    write_toml(config, {"search": {"trials": 0, "measure_rates": False}})
    fixed = score(tmp_path / "gw", tmp_path / "nu", config=config)
    assert fixed.odds == pytest.approx(scored.odds * scored.detectors[0].rate_hz / 6.4e-3)
    assert fixed.detectors[0].rate_from == "setting"


def test_measuring_the_rate_can_be_switched_off(tmp_path):
    [notice] = EngineHarness(tmp_path, search={"measure_rates": False}).at(
        560, lines(*stream(3)), WINDOW, alert()
    )
    assert rate(notice) == (1, "setting")


def test_drift_sends_no_update_and_nor_do_repeats_restarts_or_pruning(tmp_path):
    rig = EngineHarness(tmp_path)
    [first] = rig.at(560, lines(*stream(1), stray("after", 510)), WINDOW, alert())
    renamed = (replace(track, id=f"again-{track.id}") for track in stream(1))
    assert rig.at(DAY_S, lines(*stream(3, 600, DAY_S, 2))) == []
    assert rig.at(DAY_S, lines(*renamed), lines(stray("late", -40_000))) == []
    rig.restart()
    assert rig.at(60 * DAY_S, alert("initial")) == []
    rig.now = T0 + 100 * DAY_S
    rig.prune()
    assert rig.at(100 * DAY_S, alert("update")) == []
    assert rig.results()[0].odds == first["odds"]


def test_tracks_that_arrive_late_give_the_same_result_as_prompt_ones(tmp_path):
    day = stream(3)
    rig = EngineHarness(tmp_path / "late")
    [prompt] = EngineHarness(tmp_path / "prompt").at(560, lines(*day), WINDOW, alert())
    [first] = rig.at(560, lines(*day[-5:]), WINDOW, alert())
    assert rig.at(5000, lines(*day[:-200])) == []  # It waits in case more are on their way.
    [update] = rig.at(5002)
    rig.at(5010, lines(*day[-200:-5]))
    rig.at(5012)
    assert (rate(first), rate(update)[1]) == ((1, "setting"), "measured")
    assert "more is known of the background's rate" in " ".join(summary_lines(update, first))
    assert [rig.notices()[-1][key] for key in ("odds", "p_value", "far_hz")] == [
        prompt[key] for key in ("odds", "p_value", "far_hz")
    ]


def test_a_slow_streams_gaps_are_checked_at_its_own_rate(tmp_path):
    edge_tracks = lines(stray("before", -900), stray("after", 550))
    day = lines(*(track for track in stream(1 / 3) if track.time_s < T0 - 900))
    finals = [
        EngineHarness(tmp_path / str(len(history))).at(560, *history, edge_tracks, alert())[0]
        for history in ([], [day])
    ]
    assert [final["coverage"]["complete"] for final in finals] == [False, True]


def test_a_provisional_notice_warns_of_a_storm(tmp_path):
    [notice] = EngineHarness(tmp_path).at(
        100, lines(*stream(30, -500, 90), neutrino(), neutrino("b", 20), neutrino("c", 30)), alert()
    )
    assert not notice["final"]
    assert "Warning: icecube had a storm" in " ".join(summary_lines(notice))


@pytest.mark.parametrize(
    ("change", "drifted_in"),
    [
        (lambda track: track, ""),
        (lambda track: replace(track, energy_gev=3 * track.energy_gev), "energy"),
        (lambda track: replace(track, dec_deg=abs(track.dec_deg)), "altitude"),
    ],
)
def test_the_status_page_compares_the_stream_with_its_model(tmp_path, change, drifted_in):
    with InProcess(tmp_path, status={"port": 0}) as daemon:
        daemon.drop(lines(*map(change, stream(1.15))))
        until(lambda: daemon.health().detectors[0].altitude_deg)
        page = daemon.get("").text
        problems = daemon.health().problems
        assert (
            f'gwnu_detector_like_model{{detector="icecube"}} {int(not drifted_in)}'
            in daemon.get("metrics").text
        )
    assert page.count("<meter") == 24
    if drifted_in:
        [problem] = problems
        assert code_of(problem) == "detector-drift"
        assert without_code(problem).endswith(f" in {drifted_in}")
        assert "icecube" in problem
    else:
        assert problems == []


def test_a_background_is_rebuilt_from_the_store_without_its_storms(tmp_path):
    brighter = [replace(track, energy_gev=3 * track.energy_gev) for track in stream(1, -3 * DAY_S)]
    storm = [
        replace(track, id=f"s{track.id}", energy_gev=1e8) for track in stream(200, -9000, -8500, 1)
    ]
    EngineHarness(tmp_path / "state").receive(lines(*brighter, *storm))
    assert (
        "stored tracks of icecube: "
        in gwnu("detector", "rebuild", "--days", 1, cwd=tmp_path, expect=2).stderr
    )
    error = gwnu("detector", "rebuild", "arca", cwd=tmp_path, expect=2).stderr
    assert "[detector-unknown]" in error
    assert "'arca'" in error
    assert 'set detector = "detector.npz"' in gwnu("detector", "rebuild", cwd=tmp_path).stdout
    path = tmp_path / "detector.npz"
    response = unpack_detector(path.read_bytes())
    assert (response.area_cm2 == default_stream().response.area_cm2).all()
    assert np.sum(response.log10_energy > 7.9) < 5
    assert 0.97 * len(brighter) < response.log10_energy.size
    assert path.stat().st_mode & 0o077 == 0
    with InProcess(
        tmp_path / "state", search={"detector": path}, engine={"calibrate": False}
    ) as daemon:
        assert daemon.health().detectors[0].log10_energy_gev
        assert daemon.health().detectors[0].like_model
