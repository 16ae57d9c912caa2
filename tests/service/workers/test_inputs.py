"""How the daemon treats inputs that repeat, conflict, or do not state their units."""

import json
import math

import pytest

from support.codes import codes
from support.events import DEC, RA, alert, lines, neutrino, skymap, stray
from support.forked import Running
from support.messages import TIME, encoded, icecube_alert, icecube_voevent
from support.waiting import until


def latest_result(daemon, sample="tracks"):
    """Return the latest result of S240301a in a sample, or an empty one if there is none yet."""
    event = daemon.get("api/events/S240301a")
    results = [entry["result"] for entry in event.json()["latest"]] if event.is_success else []
    return next(
        (result for result in results if result["sample"] == sample),
        {"neutrinos": [], "warnings": []},
    )


def ra_by_id(daemon):
    """Return the right ascension of each neutrino in the latest result."""
    return {entry["id"]: round(entry["ra_deg"], 3) for entry in latest_result(daemon)["neutrinos"]}


@pytest.mark.slow
def test_a_file_is_taken_whole_or_not_at_all_and_a_retry_undoes_no_correction(tmp_path):
    with Running(tmp_path) as daemon:
        daemon.drop(lines(stray("clash", 9000)), alert())
        daemon.wait_for_log("alert")
        daemon.drop(lines(neutrino(), neutrino("only here", 50), stray("clash")))
        rejected = daemon.wait_for_log("rejected")
        assert rejected["code"] == "id-reused"
        assert "'clash'" in rejected["error"]
        daemon.drop(b"id,time,ra,dec,sigma,Q\nnu,2024-03-01T12:00:10Z,120,20,0.5,,1\n")
        daemon.wait_for_log("rejected", 2)
        daemon.drop(encoded({"id": "nu", "time": "2024-03-01T12:00:10Z", "A": 1, "D": 1, "W": 1}))
        daemon.wait_for_log("rejected", 3)
        daemon.drop(lines(neutrino(ra_deg=125)))
        until(lambda: ra_by_id(daemon) == {"nu": 125})
        daemon.stop()
    # With these columns the third rejected input is readable, but it predates the correction.
    columns = {"A": "ra_deg", "D": "dec_deg", "W": "sigma_deg"}
    sources = [{"kind": "folder", "path": "inbox", "columns": columns}]
    with Running(tmp_path, sources=sources) as daemon:
        daemon.command("store", "retry")
        assert daemon.wait_for_log("repeated neutrinos")["ids"] == "nu"
        daemon.drop(lines(stray()))
        until(lambda: "stray" in ra_by_id(daemon))
        assert ra_by_id(daemon) == {"nu": 125, "stray": 300}
        assert daemon.command("store", "problems").count("rejected") == 2


@pytest.mark.slow
def test_a_stream_in_radians_is_refused_until_its_source_says_so(tmp_path):
    def record(name, sigma_rad, time=TIME):
        position = {"ra": math.radians(RA), "dec": math.radians(DEC), "angErr": sigma_rad}
        return encoded({"id": name, "time": time, **position, "Edep": 3})

    with Running(tmp_path) as daemon:
        daemon.drop(alert(), record("a", 0.01))
        daemon.wait_for_log("rejected")
        daemon.drop(record("wide", 0.3, "2024-03-01T12:01:00Z"))  # which alone could be degrees
        assert daemon.wait_for_log("rejected", 2)["code"] == "angle-unit-ambiguous"
        daemon.stop()
    columns = {"ra": "ra_rad", "dec": "dec_rad", "angErr": "sigma_rad"}
    sources = [{"kind": "folder", "path": "inbox", "columns": columns}]
    with Running(tmp_path, sources=sources) as daemon:
        daemon.command("store", "retry")
        until(lambda: ra_by_id(daemon) == {"a": RA, "wide": RA})
        warning = latest_result(daemon)["warnings"][0]
        assert "'Edep'" in warning
        [line] = daemon.logs("input", level="warning")  # logged once for the two records
        assert "'Edep'" in line["warning"]
        assert codes([warning, line["warning"]]) == ["unused-column"] * 2


def test_a_revision_that_cannot_be_read_leaves_a_warning_until_a_good_one_comes(receiver, tmp_path):
    def warned():
        notices = [notice for notice in receiver.notices if notice["sample"] == "alerts"]
        latest_notice = json.dumps(notices[-1]) if notices else ""
        return "[revision-unreadable]" in latest_notice and "Revision 1 " in latest_notice

    with Running(tmp_path, sinks=[receiver.sink], search={"trials": 1500}) as daemon:
        daemon.drop(alert(gw_map=skymap(120.5, -3.25)), encoded(icecube_voevent()))
        first = receiver.wait_for(sample="alerts")
        daemon.drop(
            encoded(
                icecube_voevent(Rev=1, energy=(0, "TeV"), signalness=0, src_error_90=(0, "deg"))
            )
        )
        until(warned)
        assert receiver.notices[-1]["odds"] == first["odds"]
        assert "rejected: input 3" in daemon.command("store", "problems")
        daemon.drop(encoded(icecube_alert(record_number=1, alert_type="update", p_astro=0.3)))
        until(lambda: not warned())
