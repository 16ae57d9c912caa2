"""The real ligo-gracedb client against a server on loopback."""

import gzip
import json
import threading
from contextlib import closing, suppress

import pytest

from gwnu.io.gw import gracedb_session
from gwnu.io.gw.gracedb import GraceDb
from gwnu.io.timestamps import from_iso
from gwnu.model.errors import TransportError
from support.codes import raises_code
from support.data import DATA, needs_data
from support.gracedb import Answer, FakeGraceDb
from support.messages import TIME_S, encoded, lvk_alert, lvk_voevent, read_one, uniform_map

EVENT = "S240301a"


@pytest.fixture
def server():
    with FakeGraceDb(page_rows=4) as server:
        yield server


@pytest.fixture
def other_server():
    """A second server, which the client must never contact."""
    with FakeGraceDb() as other:
        yield other
    assert other.requests == []


@pytest.fixture
def client(server):
    with closing(GraceDb(server.url, retries=2)) as client:
        yield client


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The back-off delays that the client asks for, which are recorded instead of slept."""
    waited = []
    monkeypatch.setattr(gracedb_session, "sleep", waited.append)
    return waited


def alert(kind: str, minute: int) -> bytes:
    return encoded(lvk_alert(alert_type=kind, time_created=f"2024-03-01T12:{minute:02}:00Z"))


def failure(call, *arguments) -> TransportError:
    """Return the TransportError that the call raises."""
    with pytest.raises(TransportError) as caught:
        call(*arguments)
    return caught.value


def test_every_version_of_every_json_alert_is_fetched_once_and_in_order(server, client):
    first, second, initial = alert("PRELIMINARY", 1), alert("PRELIMINARY", 5), alert("INITIAL", 9)
    files = {
        f"{EVENT}-initial.json": initial,
        f"{EVENT}-preliminary.json,0": first,
        f"{EVENT}-preliminary.json,1": second,
        f"{EVENT}-1-Preliminary.xml": encoded(lvk_voevent()),
        "gstlal.p_astro.json": b"{}",
    }
    server.add_superevent(EVENT, TIME_S, files)
    assert client.alerts(EVENT) == [first, second, initial]
    assert client.latest_alert(EVENT) == initial


def test_the_latest_alert_goes_by_time_unless_there_is_a_retraction(server, client):
    late, retraction = alert("PRELIMINARY", 9), alert("RETRACTION", 7)
    files = {f"{EVENT}-preliminary.json": late, f"{EVENT}-initial.json": alert("INITIAL", 5)}
    server.add_superevent(EVENT, TIME_S, files)
    assert client.latest_alert(EVENT) == late
    server.add_superevent(EVENT, TIME_S, {f"{EVENT}-retraction.json": retraction})
    assert client.latest_alert(EVENT) == retraction


def test_an_old_event_gives_its_voevents_by_serial_number(server, client):
    texts = {n: encoded(lvk_voevent(AlertType="Update", FAR=n)) for n in (10, 2, 9)}
    server.add_superevent(EVENT, TIME_S, {f"{EVENT}-{n}-Update.xml": texts[n] for n in texts})
    assert client.alerts(EVENT) == [texts[2], texts[9], texts[10]]
    assert client.latest_alert(EVENT) == texts[10]


@pytest.mark.parametrize("event", [EVENT, "G298048"])
def test_a_named_version_of_a_map_comes_from_the_configured_host(
    server, client, other_server, event
):
    wanted = uniform_map(OBJECT="first")
    server.add_superevent(event, TIME_S, {"a.fits,0": wanted, "a.fits,1": uniform_map()})
    named = read_one(lvk_voevent(GraceID=event, skymap_fits=f"{other_server.url}a.fits,0"))
    assert client.skymap(named) == wanted


def test_an_alert_without_a_map_gets_the_best_gw_only_map(server, client):
    alert_without_map = read_one(lvk_alert({"skymap": None}))
    server.add_superevent(EVENT, TIME_S, {"combined-ext.multiorder.fits": uniform_map()})
    with raises_code("no-sky-map", EVENT):
        client.skymap(alert_without_map)
    worst_to_best = ["cwb.fits.gz", "bayestar.fits.gz", *["bayestar.multiorder.fits"] * 2]
    for number, name in enumerate([*worst_to_best, "Bilby.multiorder.fits"]):
        server.add_superevent(EVENT, TIME_S, {name: uniform_map(OBJECT=number)})
        assert client.skymap(alert_without_map) == uniform_map(OBJECT=number)


def test_missing_or_damaged_files_raise_input_errors(server, client):
    with raises_code("not-in-gracedb", "superevent S1"):
        client.alerts("S1")
    server.add_superevent(EVENT, TIME_S, {"page.fits": b"<html>"})
    assert client.alerts(EVENT) == []
    with raises_code("not-in-gracedb", "alert", EVENT):
        client.latest_alert(EVENT)
    with raises_code("not-in-gracedb", "file bayestar"):
        client.skymap(read_one(lvk_voevent()))
    with raises_code("not-fits", "page.fits"):
        client.skymap(read_one(lvk_voevent(skymap_fits="page.fits")))
    server.add_superevent(EVENT, TIME_S, {f"{EVENT}-update.json": b"{"})
    with raises_code("damaged-json", "update.json,0: "):
        client.latest_alert(EVENT)


def test_an_id_cannot_change_the_path(server, client):
    with raises_code("bad-superevent-id"):
        client.alerts("../../events")
    assert set(server.requests) <= {"/api/"}


def test_superevents_are_paged_on_the_configured_host(server, client, other_server):
    server.link_origin = other_server.origin
    for number in range(20):
        server.add_superevent(f"S{number}", TIME_S + number, {})
    superevent_ids = client.superevents(TIME_S + 3, TIME_S + 13.9)
    assert list(superevent_ids) == [f"S{number}" for number in range(13, 2, -1)]
    assert client.alerts("S5") == []


def test_pages_in_a_circle_are_an_error(server, client):
    client.check()
    page = {"superevents": [], "links": {"next": "/api/superevents/?start=1"}}
    server.script += [Answer(body=json.dumps(page).encode())] * 5
    assert failure(list, client.superevents(0, TIME_S)).code == "endless-listing"


def test_redirects_are_followed_only_on_the_configured_host(server, client, other_server):
    server.script.append(Answer(302, headers={"Location": "/api/?moved"}))
    client.check()
    assert server.requests == ["/api/", "/api/?moved"]
    server.script.append(Answer(302, headers={"Location": other_server.url}))
    assert failure(client.check).code == "redirect-refused"
    server.script += [Answer(302, headers={"Location": "/api/"})] * 20
    assert failure(client.check).code == "redirect-loop"


def test_temporary_failures_are_retried(server, client, pauses):
    cut_short = Answer(body=b"{", headers={"Content-Length": "100"})
    server.script += [cut_short, Answer(429, headers={"Retry-After": "2"})]
    client.check()
    assert pauses == [0.25, 2]


@pytest.mark.parametrize(
    ("answer", "requests", "permanent", "retry_after_s"),
    [
        (Answer(502), 3, False, None),
        (Answer(503, headers={"Retry-After": "120"}), 1, False, 120),
        (Answer(403), 1, True, None),
        (Answer(404), 1, True, None),
        (Answer(body=b"<html>Sign in</html>"), 1, False, None),
        (Answer(body=b'{"detail": "maintenance"}'), 1, False, None),
    ],
)
def test_persistent_failures_are_reported(
    server, client, answer, requests, permanent, retry_after_s
):
    server.script += [answer] * 5
    error = failure(client.alerts, EVENT)
    assert (len(server.requests), error.permanent) == (requests, permanent)
    assert error.retry_after_s == retry_after_s
    server.script.clear()
    assert list(client.superevents(0, TIME_S)) == []


def test_a_server_that_hangs_up_is_reported(server):
    server.script.append(lambda handler: None)
    error = failure(GraceDb(server.url, retries=0).check)
    assert error.code == "service-unavailable"
    assert "closed connection" in str(error)
    assert not error.permanent


def test_a_silent_server_and_a_slow_download_both_time_out(server):
    done = threading.Event()

    def trickle(handler):
        handler.send_response(200)
        handler.end_headers()
        with suppress(ConnectionError):
            while not done.wait(0.005):
                handler.wfile.write(b" ")

    server.script += [lambda handler: done.wait(), trickle]
    client = GraceDb(server.url, timeout_s=0.1, retries=0)
    try:
        with raises_code("timeout", "0.1 s", kind=TransportError):
            client.check()
        assert not failure(client.check).permanent
    finally:
        done.set()


def test_a_download_is_bounded_once_unpacked(server, client, monkeypatch):
    monkeypatch.setattr(gracedb_session, "MAX_MESSAGE_BYTES", 2**20)
    body = gzip.compress(bytes(2**22))
    server.script.append(Answer(body=body, headers={"Content-Encoding": "gzip"}))
    with raises_code("file-too-large", "1 MiB", kind=TransportError):
        client.check()


def test_no_password_is_sent_by_default(server, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login someone password made-up\n")
    (tmp_path / "netrc").chmod(0o600)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    GraceDb(server.url).check()
    assert server.authorizations == []


@needs_data
def test_the_recorded_listing_is_filtered_by_time(server, client):
    server.serve_recorded_pages()
    assert len(list(client.superevents(0, from_iso("2025-01-01T00:00:00Z")))) == 150
    span = from_iso("2023-08-31T08:00:00Z"), from_iso("2023-08-31T09:00:00Z")
    assert list(client.superevents(*span)) == ["MS230831i", "S230831ar"]


@needs_data
def test_real_alerts_as_files_of_their_superevent(server, client):
    paths = (DATA / "lvk_alerts/json/real").glob("S230518h-*.json")
    files = {path.name: path.read_bytes() for path in paths}
    server.add_superevent("S230518h", 1_684_414_748, files)
    kinds = [read_one(data).kind for data in client.alerts("S230518h")]
    assert kinds == ["preliminary", "initial", "update"]
    assert client.latest_alert("S230518h") == files["S230518h-update.json"]
