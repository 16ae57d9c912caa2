"""End-to-end tests of the installed command, from a Kafka broker to a webhook."""

import base64
import json
import time
from dataclasses import replace

import pytest
import standardwebhooks

from gwnu import score
from gwnu.io.gw.candidate import parse_candidate
from gwnu.io.messages import read_messages
from gwnu.io.neutrinos.loading import read_neutrinos
from gwnu.io.neutrinos.records import write_neutrino
from gwnu.io.timestamps import from_iso, to_iso
from support.command import Running, gwnu, strict_json
from support.data import DATA, needs_data
from support.engine import kinds
from support.events import T0, alert, event, lines, neutrino, steady_stream, usual_map
from support.schemas import validate
from support.waiting import until

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
OPEN_FOR_S = 20  # how long the search stays provisional after the test starts


def real_inputs(t0):
    """Return S230518h's alerts, IceCube tracks of 2012 and an injected track, all moved to t0."""
    alerts = []
    for kind in ("preliminary", "initial", "update"):
        fields = json.loads((DATA / f"lvk_alerts/json/real/S230518h-{kind}.json").read_bytes())
        shift_s = t0 - from_iso("2023-05-18T12:59:08.167Z")
        fields["event"]["time"] = to_iso(from_iso(fields["event"]["time"]) + shift_s)
        fields["time_created"] = to_iso(round(from_iso(fields["time_created"]) + shift_s))
        alerts.append(json.dumps(fields).encode())
    season = read_neutrinos(DATA / "icecube/ps3yr/IC86-2012-events.txt.gz")[5000:5012]
    shift_s = t0 + 480 - season[-1].time_s
    stream = [replace(track, time_s=track.time_s + shift_s) for track in season]
    return alerts, stream, neutrino("injected", 20, t0, ra_deg=97.6, dec_deg=-21.8, energy_gev=4e5)


def simulated_inputs(t0):
    """Return three simulated alerts, background tracks and an injected track, around t0."""
    maps = (usual_map(distance_mpc=distance) for distance in (300, 280, 280))
    alerts = [
        alert(k, t0=t0, gw_map=m)
        for k, m in zip(("preliminary", "initial", "update"), maps, strict=True)
    ]
    return alerts, steady_stream(t0), neutrino("injected", 20, t0)


@pytest.mark.parametrize("inputs", [pytest.param(real_inputs, marks=needs_data), simulated_inputs])
@pytest.mark.parametrize(
    "hour", [pytest.param(hour, marks=pytest.mark.long if hour % 12 else ()) for hour in range(24)]
)
@pytest.mark.slow
def test_the_injected_track_is_well_inside_its_thresholds_at_any_hour(inputs, hour):
    """The next test runs at the present time, so the antenna pattern turns under its maps.

    That test relies on a provisional notice (p < 0.01) that needs no tail trials (p > 0.001).
    """
    alerts, stream, injected = inputs(T0 + 3600 * hour)
    for candidate in map(parse_candidate, alerts[:2]):
        result = event(candidate.skymap, candidate.trigger).analyse([*stream, injected]).result
        assert 0.0015 < result.p_value < 0.008


@pytest.mark.parametrize(
    ("inputs", "broker"),
    [
        pytest.param(real_inputs, "process", marks=needs_data),
        pytest.param(real_inputs, "cluster", marks=[needs_data, pytest.mark.long]),
        pytest.param(simulated_inputs, "process", marks=pytest.mark.long),
        (simulated_inputs, "cluster"),
    ],
    indirect=["broker"],
)
@pytest.mark.slow
def test_alerts_and_neutrinos_give_the_right_notices(inputs, broker, receiver, tmp_path):
    gw, tracks, out = broker.topic("igwn.gwalert"), broker.topic("tracks", 2), broker.topic("out")
    settings = {
        "reporter": "Test Observatory",
        "search": {"seed": 0},  # the defaults, as `score` has them
        "sources": [broker.source(gw, group_id="site"), broker.source(tracks)],
        "sinks": [broker.sink(out), {**receiver.sink, "secret": SECRET}],
    }
    inputs(1.7e9)  # so that the window is not spent on first imports
    with Running(tmp_path / "site", **settings) as daemon:
        t0 = round(time.time()) + OPEN_FOR_S - 560
        (preliminary, initial, update), stream, injected = inputs(t0)
        broker.send(tracks, *map(write_neutrino, stream))
        broker.send(gw, b'{"superevent_id": "S1", "alert_type": ', preliminary)
        assert daemon.wait_for_log("result")["notice"] == "none"
        broker.send(tracks, write_neutrino(injected))
        receiver.wait_for(1)
        broker.send(gw, initial)
        receiver.wait_for(2)
        broker.send(gw, update)  # has the initial alert's map, and so changes nothing
        receiver.wait_for(3)
        late = replace(injected, id="late", time_s=t0 + 499.9, sigma_deg=20)
        broker.send(tracks, write_neutrino(late))
        receiver.wait_for(4)
        until(lambda: broker.committed(gw, "site") == 4 and len(broker.notices(out)) == 4)
        daemon.stop()

    notices = receiver.notices
    assert notices == broker.notices(out)
    assert kinds(notices) == [
        ("initial", "provisional"),
        ("update", "provisional"),
        *[("update", "final")] * 2,
    ]
    assert [n["gw_alert"]["alert_type"] for n in notices] == [
        "PRELIMINARY",
        "INITIAL",
        "UPDATE",
        "UPDATE",
    ]
    assert [notice["record_number"] for notice in notices] == [1, 2, 3, 4]
    assert {notice["mission"] for notice in notices} == {"Test Observatory"}
    used = (preliminary, []), (initial, []), (update, []), (update, [late])
    for notice, (message, extra_neutrinos) in zip(notices, used, strict=True):
        validate(notice)
        (tmp_path / "alert").write_bytes(message)
        (tmp_path / "neutrinos").write_bytes(lines(*stream, injected, *extra_neutrinos))
        scored = score(tmp_path / "alert", tmp_path / "neutrinos")
        assert (notice["odds"], notice["p_value"]) == pytest.approx(
            (scored.odds, scored.p_value), rel=1e-6
        )
        assert ["injected"] in [track["id"] for track in notice["coincident_events"]]
    printed = gwnu("score", tmp_path / "alert", tmp_path / "neutrinos", "--json").stdout
    assert strict_json(printed)["odds"] == scored.odds
    for request in receiver.requests:
        verified = standardwebhooks.Webhook(SECRET).verify(request.body, request.headers)
        assert request.headers["webhook-id"] == verified["id"]

    [rejected] = daemon.logs("rejected")
    assert "line 1" in rejected["error"]
    assert rejected["code"]
    assert (
        daemon.command("store", "show", rejected["kept_as"])
        == '{"superevent_id": "S1", "alert_type": '
    )
    assert all(line.startswith("{") for line in daemon.log_text.splitlines())
    assert read_messages(receiver.requests[0].body) == []


@pytest.mark.slow
def test_with_no_settings_it_runs_on_a_folder_and_standard_output(tmp_path):
    with Running(tmp_path) as daemon:
        with (tmp_path / "inbox" / "slow.jsonl").open("wb", buffering=0) as slow:
            slow.write(lines(*steady_stream()))
            daemon.drop(b"\x00\xff neither", alert())
            daemon.wait_for_log("alert")
            time.sleep(0.5)
            slow.write(lines(neutrino()))  # a file is not taken while it is being written
        until(lambda: daemon.notices)
        second = gwnu("run", cwd=tmp_path, expect=2)
        daemon.stop()
    assert [(n["final"], n["n_events_coincident"]) for n in daemon.notices] == [(True, 1)]
    assert "[state-dir-locked]" in second.stderr
    assert "rejected: input 1, 00000: " in daemon.command("store", "problems")
    assert not list((tmp_path / "inbox").iterdir())
    assert daemon.logs()[-1]["event"] == "stopped"
    assert "unfinished" not in daemon.logs()[-1]


@pytest.mark.slow
def test_a_bound_goes_out_first_and_the_p_value_from_tail_trials_follows(receiver, tmp_path):
    with Running(tmp_path, sinks=[receiver.sink]) as daemon:
        daemon.drop(lines(*steady_stream(), neutrino(energy_gev=3e4)), alert())
        bound, resolved = receiver.wait_for(1), receiver.wait_for(2)
    assert (bound["p_value_is_bound"], resolved["p_value_is_bound"]) == (True, False)
    assert resolved["odds"] == bound["odds"]
    assert resolved["p_value"] < bound["p_value"] < 1e-3
