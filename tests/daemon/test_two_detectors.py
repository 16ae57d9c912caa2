"""Two streams of tracks and both missions' alerts, from brokers to a webhook and the pages."""

import httpx

from support.broker import Broker
from support.cluster import on_a_cluster
from support.detectors import both, named_lines, of
from support.events import T0, alert, lines, neutrino, steady_stream, stray
from support.listening import QUICK, listening
from support.waiting import until


def tracks(t0):
    """For each detector. Neither names it, and their ids are the same."""
    sea = stray(f"before{t0}", -700, t0), neutrino(f"hit{t0}", 40, t0), stray(f"after{t0}", 520, t0)
    return lines(*steady_stream(t0), neutrino(f"hit{t0}", 10, t0)), lines(*sea)


def detectors(notice):
    return sorted(each["detector"] for each in notice["coincident_events"])


def test_a_track_in_each_and_an_outage_of_one(broker, receiver, tmp_path):
    later_s = 86_164.0  # the sky is where it was
    with Broker(tmp_path / "other") as other:
        gw, ice, sea = broker.topic("igwn.gwalert"), broker.topic("ice"), other.topic("sea")
        sources = (
            broker.source(gw, ice, name="pole", detector="icecube"),
            other.source(sea, name="shore", detector="sea"),
        )
        settings = {
            "search": {"detectors": both()},
            "sinks": [receiver.sink],
            "status": {"port": 0},
        }
        with listening(tmp_path, *sources, **settings) as daemon:
            for server, topic, data in zip((broker, other), (ice, sea), tracks(T0), strict=True):
                server.send(topic, data)
            other.send(sea, named_lines(*of("gvd", neutrino())))
            until(lambda: daemon.told("the detector 'gvd' is unknown"))
            broker.send(gw, alert())
            first = receiver.wait_for(final=True, n_events_coincident=2)
            assert (detectors(first), first["coverage"]["complete"]) == (["icecube", "sea"], True)

            other.stop()
            until(lambda: not daemon.context.progress["shore"].reachable)
            daemon.set_clock(later_s + 600)  # and there it stands, so patience never runs out
            from_ice, from_sea = tracks(T0 + later_s)
            broker.send(ice, from_ice, alert(name="S240302a", t0=T0 + later_s))
            alone = receiver.wait_for(ref_ID="S240302a", final=True)
            assert [(each["name"], each["used"]) for each in alone["detectors"]] == [
                ("icecube", True),
                ("sea", False),
            ]
            assert detectors(alone) == ["icecube"]
            assert alone["e_iso_limit_erg"]
            page = httpx.get(f"{daemon.url}events/S240302a").text
            assert "Detectors: icecube, sea (not heard, so left out)." in page
            assert (
                'gwnu_detector_expected_rate_hertz{detector="sea"} 0.003'
                in httpx.get(f"{daemon.url}metrics").text
            )

            other.start()
            other.send(sea, from_sea)
            whole = {"complete": True, "reason": None}
            update = receiver.wait_for(ref_ID="S240302a", alert_type="update", coverage=whole)
            assert detectors(update) == ["icecube", "sea"]
            assert abs(update["log10_odds"] - first["log10_odds"]) < 0.01


@on_a_cluster
def test_icecubes_limit_stands_while_km3nets_topic_is_refused(broker, tmp_path):
    names = (
        "igwn.gwalert",
        "gcn.notices.icecube.gold_bronze_track_alerts",
        "gcn.notices.km3net.alert",
    )
    gw, _, km3net = topics = list(map(broker.topic, names))
    broker.refuse(km3net)
    with listening(tmp_path, broker.source(*topics, options=QUICK), dt_s=-600) as daemon:
        daemon.wait_until_caught_up()
        daemon.set_clock(600)
        broker.send(gw, alert())
        final = daemon.notice(final=True)
        assert [(each["used"], each["complete"]) for each in final["detectors"]] == [
            (True, True),
            (False, False),
        ]
        assert final["e_iso_limit_erg"]
        assert daemon.problems("the alerts sample of km3net is not heard")
