"""Two detectors' streams of tracks, from their brokers to a webhook and the status pages."""

import re

import httpx
import pytest

from support.detectors import from_detector, named_lines, two_detectors
from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until


def tracks(t0):
    """Return the tracks of each detector. The records name no detector, and share an id."""
    sea = stray(f"before{t0}", -700, t0), neutrino(f"hit{t0}", 40, t0), stray(f"after{t0}", 520, t0)
    return lines(*steady_stream(t0), neutrino(f"hit{t0}", 10, t0)), lines(*sea)


def detectors(notice):
    """Return the detector of each coincident neutrino in a notice, sorted."""
    return sorted(entry["detector"] for entry in notice["coincident_events"])


@pytest.mark.slow
def test_a_track_in_each_and_an_outage_of_one(broker, second_broker, receiver, tmp_path):
    later_s = 86_164.0  # one sidereal day, so the sky is in the same place
    gw, ice, sea = broker.topic("igwn.gwalert"), broker.topic("ice"), second_broker.topic("sea")
    sources = (
        broker.source(gw, ice, name="pole", detector="icecube"),
        second_broker.source(sea, name="shore", detector="sea"),
    )
    settings = {
        "search": {"detectors": two_detectors()},
        "sinks": [receiver.sink],
        "status": {"port": 0},
    }
    with stopped_clock_daemon(tmp_path, *sources, **settings) as daemon:
        from_ice, from_sea = tracks(T0)
        broker.send(ice, from_ice)
        second_broker.send(sea, from_sea)
        second_broker.send(sea, named_lines(*from_detector("gvd", neutrino())))
        rejected = until(lambda: daemon.warnings_with("gvd"))[0]
        assert rejected["code"] == "detector-unknown"
        assert "'gvd'" in rejected["error"]
        broker.send(gw, alert())
        first = receiver.wait_for(final=True, n_events_coincident=2)
        assert (detectors(first), first["coverage"]["complete"]) == (["icecube", "sea"], True)

        second_broker.stop()
        until(lambda: not daemon.context.progress["shore"].reachable)
        daemon.set_clock(later_s + 600)  # the clock stays there, so no wait times out
        from_ice, from_sea = tracks(T0 + later_s)
        broker.send(ice, from_ice, alert(name="S240302a", t0=T0 + later_s))
        alone = receiver.wait_for(ref_ID="S240302a", final=True)
        assert [(entry["name"], entry["used"]) for entry in alone["detectors"]] == [
            ("icecube", True),
            ("sea", False),
        ]
        assert detectors(alone) == ["icecube"]
        assert alone["e_iso_limit_erg"]
        page = httpx.get(f"{daemon.url}events/S240302a").text
        assert re.search(r"Detectors: icecube, sea \([^)]*left out\)\.", page)
        assert (
            'gwnu_detector_expected_rate_hertz{detector="sea"} 0.003'
            in httpx.get(f"{daemon.url}metrics").text
        )

        second_broker.start()
        second_broker.send(sea, from_sea)
        complete = {"complete": True, "reason": None}
        update = receiver.wait_for(ref_ID="S240302a", alert_type="update", coverage=complete)
        assert detectors(update) == ["icecube", "sea"]
        assert abs(update["log10_odds"] - first["log10_odds"]) < 0.01
