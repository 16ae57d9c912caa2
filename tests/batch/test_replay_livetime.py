"""A time slide moves the good runs and the downtime together with the neutrinos."""

import numpy as np
import pytest

from gwnu.model.events import Downtime
from support.events import T0, alert
from support.every_command import Commands
from support.random_streams import random_tracks, record_lines, run_list

START_S = T0 - 900_000  # of the list, which lasts 40,000 s and is nowhere near the GW


@pytest.mark.parametrize("by", ["runs", "downtime"])
def test_each_slide_has_the_livetime_of_its_own_stretch(tmp_path, by):
    commands = Commands(tmp_path)
    times_s = START_S + np.arange(0, 40_001, 160)
    records = random_tracks(np.random.default_rng(0), times_s, "t")
    # The four slides are centred on 5,000, 15,000, 25,000 and 35,000 s.
    off_s = START_S + np.array([[14_000, 16_000], [25_100, 26_000]])
    uptime = None
    if by == "runs":
        edges_s = np.array([START_S, *off_s.flat, START_S + 40_001])
        uptime = commands.write("runs", run_list(*edges_s.reshape(-1, 2).tolist()))
    else:
        records += [Downtime("icecube", *span_s) for span_s in off_s.tolist()]
    gw, lists = commands.write_gw(alert()), commands.write("lists", record_lines(records))
    results = commands.replay_all(gw, lists, uptime=uptime, slides=4, shift=[0])
    outcomes = [
        (len(result.neutrinos), result.detectors[0].used, result.e_iso_limit_erg is not None)
        for result in results
    ]
    unshifted, live, off, partly = (
        (0, False, False),
        (6, True, True),
        (0, False, False),
        (3, True, False),
    )
    assert outcomes == [unshifted, live, off, partly, live]
    elsewhere = "declared" if by == "runs" else "inferred"
    origins = [result.detectors[0].livetime_from for result in results]
    assert origins == [elsewhere, elsewhere, "declared", "declared", elsewhere]
