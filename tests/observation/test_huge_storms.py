"""A storm that is too large to score gives a normal result, for work in proportion to its size."""

import numpy as np
import pytest

from gwnu.model.events import NeutrinoRetraction
from gwnu.observation.observe import NeutrinoData
from support.codes import codes
from support.events import T0, alert, lines, steady_stream
from support.every_command import COMMANDS, Commands
from support.random_streams import random_tracks

STORMS = [  # the number of tracks, their span in seconds, and their error in degrees
    (1200, 990, 1),
    pytest.param(20_000, 990, 1, marks=pytest.mark.long),
    pytest.param(5000, 0, 1, marks=pytest.mark.slow),
    pytest.param(5000, 0, 30, marks=pytest.mark.slow),
    pytest.param(5000, 1, 1, marks=pytest.mark.long),
    pytest.param(5000, 1, 30, marks=pytest.mark.long),
]


def storm(count, span_s=990, sigma_deg=1):
    rng = np.random.default_rng(0)
    times_s = T0 + 0.123 + np.sort(rng.uniform(-span_s / 2, span_s / 2, count))
    return random_tracks(rng, times_s, "storm", sigma_deg)


def is_storm(result):
    return (
        (result.odds, result.e_iso_limit_erg, result.neutrinos) == (0, None, ())
        and [detector.rate_from for detector in result.detectors] == ["storm"]
        and "storm" in codes(result.warnings)
    )


@pytest.fixture
def records_read(monkeypatch):
    """Return a list that grows by the number of records each time a window's are gathered."""
    counts, build = [], NeutrinoData.__init__

    def counting(self, sample, records, *arguments, **options):
        counts.append(len(records))
        build(self, sample, records, *arguments, **options)

    monkeypatch.setattr(NeutrinoData, "__init__", counting)
    return counts


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("count", "span_s", "sigma_deg"), STORMS)
def test_a_huge_storm_gives_a_normal_result(
    tmp_path, records_read, command, count, span_s, sigma_deg
):
    commands = Commands(tmp_path)
    lists = commands.write("lists", lines(*steady_stream(), *storm(count, span_s, sigma_deg)))
    assert is_storm(commands.run(command, commands.write_gw(alert()), lists))
    assert count <= sum(records_read) < 10 * count


def test_the_daemon_does_not_read_a_storm_again_for_each_track(tmp_path, records_read):
    engine = Commands(tmp_path).new_engine()
    tracks = storm(1300)
    engine.work(1000, alert(), lines(*steady_stream(), *tracks[:1200]))
    for number, track in enumerate(tracks[1200:]):
        engine.work(1000 + 0.01 * number, lines(track))
    engine.settle()
    assert len(records_read) <= 3
    [result] = engine.results()
    assert is_storm(result)
    assert result.detectors[0].rate_hz == 1.3

    engine.receive(lines(*(NeutrinoRetraction(track.id, track.sample) for track in tracks)))
    engine.settle()
    assert engine.results()[0].e_iso_limit_erg


def test_a_storm_does_not_delay_the_final_result(tmp_path):
    engine = Commands(tmp_path).new_engine()
    due_s = 500 + engine.settings.engine.grace_s
    engine.work(due_s - 1, alert(), lines(*steady_stream(), *storm(1200)))
    assert [notice["final"] for notice in engine.at(due_s)] == [True]
