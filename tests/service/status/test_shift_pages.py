"""What the person on shift sees in each situation, in a real browser."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from gwnu.model.notice import ApprovalState
from gwnu.service.oversight.bundle import write_bundle
from gwnu.service.oversight.decisions import decide
from gwnu.service.oversight.vetoes import set_veto
from gwnu.service.store import DRILL_ASKED, DRILL_EXPIRES
from gwnu.service.store.audit import Signature
from support import downtime
from support.browser import LAPTOP, PHONE, check_layout, needs_chromium, style
from support.events import RA, T0, alert, lines, neutrino, steady_stream, stray, usual_map
from support.messages import encoded, icecube_alert
from support.receiver import Receiver
from support.stopped_clock import stopped_clock_daemon
from support.waiting import until

pytestmark = [pytest.mark.slow, needs_chromium]

EVENT = "S240301a"
STREAM = lines(*steady_stream(until_s=600))
STRONG = neutrino("strong")
WEAK = neutrino("weak", dt_s=300.0, ra_deg=RA + 5, energy_gev=600.0)


@pytest.fixture
def start(tmp_path, page):
    """Yield a function that starts a daemon, whose clock stands 600 s after the usual merger."""
    page.route("**/picture.png*", lambda route: route.abort())  # drawing takes seconds
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            stopped_clock_daemon(tmp_path, status={"port": 0}, **settings)
        )


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


def send(daemon, *messages):
    """Drop the messages into the inbox, and wait until the daemon has stored them."""
    total = len(daemon.inputs()) + len(messages)
    for number, message in enumerate(messages, total - len(messages)):
        daemon.drop(f"{number:05}", encoded(message))
    until(lambda: len(daemon.inputs()) == total)


def send_coincidence(daemon, track=STRONG):
    """Send a merger and a track, and return the final notice."""
    send(daemon, STREAM + lines(track), alert())
    return daemon.notice(ref_ID=EVENT, final=True)


def open_event(page, daemon, name=EVENT):
    page.goto(f"{daemon.url}events/{name}")


def test_a_coincidence_stays_on_top_and_nulls_and_mocks_are_quiet(start, page):
    daemon = start()
    send_coincidence(daemon)
    nulls = [f"S240301{a}{b}" for a in "abc" for b in "abcdefghijklmnopqrst"]
    elsewhere = usual_map(ra_deg=200.0)
    send(daemon, *(alert(name=n, t0=T0 + 1 + i, gw_map=elsewhere) for i, n in enumerate(nulls)))
    send(daemon, alert(name="MS240301a"))
    until(lambda: len(daemon.store.results.latest()) == 62)
    page.goto(daemon.url)
    expect(page.locator("#summary")).to_contain_text("1 coincidence, with nothing to approve")
    expect(page.locator("#to-decide .command")).to_have_count(0)
    expect(page.locator("#to-decide a")).to_have_text([EVENT])
    expect(page.locator("#to-decide .card")).to_be_in_viewport()
    expect(page.locator("#events tr.quiet")).to_have_count(61)
    quiet, notable = page.locator("#events tr.quiet").first, page.locator("#events tr.notable")
    assert style(quiet, "backgroundColor") != style(notable, "backgroundColor")
    check_layout(page)
    page.click("text=Hide mocks")
    expect(page.locator("#events a")).to_have_count(61)
    page.click("text=Hide nulls")
    expect(page.locator("#events a")).to_have_text([EVENT])
    page.click("text=Show nulls")
    expect(page.locator("#events a")).to_have_count(61)


def test_a_silent_detector_is_named_until_its_tracks_return(start, page):
    daemon = start()
    send(daemon, STREAM)
    page.goto(daemon.url)
    expect(page.locator("#summary .good")).to_contain_text("Working")
    check_layout(page)
    daemon.set_clock(2000)
    card = page.locator("#problems .card", has_text="icecube is silent")
    expect(card).to_contain_text("Its last track was at 2024-03-01 12:09:10 UTC")
    expect(card).to_have_class("card warn")
    check_layout(page)
    daemon.set_clock(7200)
    expect(card).to_have_class("card bad")
    expect(page.locator("#problems .card")).to_have_count(1)  # with no remark on the rate
    check_layout(page)
    send(daemon, lines(stray("back", 7190)))
    expect(page.locator("#summary .good")).to_contain_text("Working")


@pytest.mark.parametrize(
    ("status", "next_try", "command"),
    [(500, "Next try at 2024", "gwnu send-test hook"), (410, "not try again", "gwnu store resend")],
)
def test_a_failing_webhook_is_explained(start, page, receiver, status, next_try, command):
    receiver.otherwise = status
    daemon = start(sinks=[{**receiver.sink, "name": "hook"}])
    send_coincidence(daemon)
    page.goto(daemon.url)
    card = page.locator("#problems .card.bad", has_text="sink hook")
    for text in (str(status), "Since 2024-03-01 12:10:00", f"Affects {EVENT}", next_try, command):
        expect(card).to_contain_text(text)
    expect(page.locator("#sources tr", has_text="hook")).not_to_contain_text("no errors")
    expect(page.locator("#summary .good")).to_have_count(0)
    check_layout(page)


def test_an_unreadable_alert_and_a_broken_map_are_explained(start, page):
    daemon = start()
    send(daemon, STREAM, alert(name="S240301b").replace(b'"time_created"', b'"other"'))
    page.goto(daemon.url)
    card = page.locator("#problems .card", has_text="could not be read")
    for text in ("Since 2024-03-01 12:10:00", "S240301b", "gwnu store show 2", "gwnu store retry"):
        expect(card).to_contain_text(text)
    expect(card.locator("a")).to_have_count(0)  # The event is not stored, so it has no page.
    expect(page.locator("#summary .good")).to_have_count(0)
    send(daemon, re.sub(rb'"skymap": ?"[^"]*"', b'"skymap": "AAAA"', alert()))
    card = page.locator("#problems .card", has_text="alert cannot be used")
    for text in ("Since 2024-03-01 12:10:00", f"Affects {EVENT}", "gwnu store retry"):
        expect(card).to_contain_text(text)
    check_layout(page)
    card.locator("a").click()
    expect(page.locator("main .banner.bad")).to_have_text("It could not be scored: no map.")
    check_layout(page)


def test_an_open_page_shows_a_retraction_and_that_the_daemon_has_gone(start, page):
    daemon = start()
    send_coincidence(daemon)
    open_event(page, daemon)
    expect(page.locator("main")).to_contain_text("Point at")
    expect(page.locator("#drawn")).to_contain_text("12:10:00")
    daemon.set_clock(660)
    send(daemon, alert("retraction"))
    expect(page.locator("main .banner.bad")).to_contain_text("was retracted")
    expect(page.locator("#drawn")).to_contain_text("12:11:00")
    assert "Point at" not in page.inner_text("main")
    latest, *earlier = page.locator("#revisions li").all()
    assert latest.inner_text().startswith("Retracted")
    assert {revision.locator(".tag").inner_text() for revision in earlier} == {"void"}
    with page.expect_download() as download:
        page.click("#revisions a:text-is('result')")
    assert download.value.suggested_filename.startswith("VOID-")
    check_layout(page)
    expect(page.locator("#stale")).to_be_hidden()
    page.context.set_offline(True)
    expect(page.locator("#stale")).to_be_visible()
    check_layout(page)


def test_each_revision_says_why_it_came_and_what_changed(start, page):
    daemon = start()
    send(daemon, STREAM + lines(neutrino("aside", ra_deg=RA + 40)), alert())
    daemon.notice(final=True)
    open_event(page, daemon)
    revisions = page.locator("#revisions")
    send(daemon, alert("update", gw_map=usual_map(ra_deg=RA + 1, distance_mpc=200)))
    expect(revisions).to_contain_text("Why: LVK sent a new map, in its update alert")
    send(daemon, lines(STRONG))
    expect(revisions).to_contain_text("Why: a neutrino arrived")
    expect(revisions).to_contain_text("coincident neutrinos 0 → 1")
    send(daemon, {"id": "strong", "retracted": True})
    expect(revisions).to_contain_text("coincident neutrinos 1 → 0")
    expect(page.locator(".result")).to_contain_text("Coincidence withdrawn")
    assert "Nothing was found" not in page.inner_text("main")
    check_layout(page)


def test_the_strongest_result_comes_first(start, page):
    daemon = start(samples=["tracks", "alerts"])
    send_coincidence(daemon, WEAK)
    send(daemon, icecube_alert(ra=RA, dec=20.0))
    daemon.notice(sample="alerts", n_events_coincident=1)
    open_event(page, daemon)
    expect(page.locator(".result h2")).to_contain_text(["Alerts", "Tracks"])
    expect(page.locator(".result").first).to_contain_text("Point at")
    check_layout(page)


def test_chance_reads_as_chance_and_no_data_as_no_data(start, page):
    daemon = start()
    notice = send_coincidence(daemon, WEAK)
    assert notice["n_events_coincident"] == 1
    assert 0.01 < notice["p_value"] < 0.1
    send(daemon, alert(name="S240301b", t0=T0 - 5000))
    daemon.notice(ref_ID="S240301b", final=True)
    page.goto(daemon.url)
    expect(page.locator("#summary")).to_contain_text("No result needs you")
    expect(page.locator("#events tr.quiet")).to_contain_text("chance")
    expect(page.locator("#events tr.missing")).to_contain_text("no data")
    check_layout(page)
    open_event(page, daemon)
    expect(page.locator(".finding")).to_contain_text("Consistent with chance")
    assert "Point at" not in page.inner_text("main")
    check_layout(page)
    open_event(page, daemon, "S240301b")
    expect(page.locator(".finding")).to_contain_text("Nothing could be searched")
    assert "Nothing was found" not in page.inner_text("main")
    check_layout(page)


def test_what_matters_is_in_view_at_both_sizes_in_light_and_dark(start, page, receiver):
    receiver.otherwise = 500
    daemon = start(sinks=[receiver.sink, {"kind": "stdout", "approval": True}])
    send_coincidence(daemon)
    page.goto(daemon.url)
    colours = set()
    for size, scheme in ((PHONE, "dark"), (LAPTOP, "light")):
        page.set_viewport_size(size)
        page.emulate_media(color_scheme=scheme)
        colours.add(style(page.locator("footer"), "color"))
        for selector in (
            "#events >> text=12:00:00 >> visible=true",
            "#events th:text-is('False alarms')",
            "#events td:last-child",
            "#sources th:text-is('Waiting')",
            "#to-decide .command >> nth=0",
        ):
            box = page.locator(selector).bounding_box()
            assert 0 <= box["x"] < box["x"] + box["width"] <= size["width"], selector
    assert len(colours) == 2


def test_a_result_is_listed_until_it_is_approved_and_the_audit_log_says_by_whom(
    start, page, receiver
):
    daemon = start(sinks=[{**receiver.sink, "approval": True}])
    send_coincidence(daemon)
    page.goto(daemon.url)
    expect(page.locator("#summary")).to_contain_text("1 result needs you")
    card = page.locator("#to-decide .card")
    expect(card).to_contain_text("Awaits approval since 2024-03-01 12:10:00")
    command = card.locator(".command").first.inner_text()
    assert command.startswith(f"gwnu approve {EVENT} --notice ")
    check_layout(page)
    open_event(page, daemon)
    expect(page.locator(".decision")).to_contain_text("Awaits approval")
    expect(page.locator("#audit")).to_have_text("Nobody has intervened.")
    check_layout(page)

    signature = Signature("shifter", T0 + 600, "the track is <b>clean</b>")
    decide(daemon.store, EVENT, command.split()[-1], ApprovalState.APPROVED, signature, 0.01)
    expect(page.locator(".decision")).to_contain_text("Approved")
    check_layout(page)
    page.goto(daemon.url)
    expect(page.locator("#summary")).to_contain_text("No result needs you")
    expect(page.locator("#events .tag")).to_have_text("approved")

    signature = Signature("expert", T0 + 601, "a flasher")
    set_veto(daemon.store, daemon.context.settings.search, "strong", None, signature, undo=False)
    open_event(page, daemon)
    expect(page.locator("#revisions")).to_contain_text("a neutrino was vetoed")
    veto, approval = page.locator("#audit li").all_inner_texts()
    assert re.search(r"12:10:01, by expert: veto icecube strong\s+Why: a flasher", veto)
    assert re.search(r"by shifter: approve notice \S+\s+Why: the track is <b>clean</b>", approval)
    check_layout(page)


def test_what_each_sink_got_is_listed_and_leads_to_its_bundle(start, page, receiver, tmp_path):
    hook = {**receiver.sink, "name": "hook", "approval": True}
    mocks = {"kind": "folder", "path": tmp_path / "out", "approval": True, "tests": True}
    filtered = {"kind": "stdout", "approval": True, "mergers": ["burst"]}
    daemon = start(sinks=[hook, mocks, filtered])
    send_coincidence(daemon)
    open_event(page, daemon)
    newest = page.locator("#notices li").first.locator(".note")
    expect(newest).to_have_text(["hook: held (not approved)"])

    signature = Signature("shifter", T0 + 600, "unsure")
    decide(daemon.store, EVENT, None, ApprovalState.APPROVED, signature, 0.01)
    whole = receiver.wait_for(n_events_coincident=1)
    open_event(page, daemon)
    expect(newest).to_have_text([f"hook: sent in full, as {whole['id']}"])

    receiver.otherwise = 500
    decide(daemon.store, EVENT, None, ApprovalState.REJECTED, signature, 0.01)
    daemon.notice(record_number=3)
    open_event(page, daemon)
    expect(newest).to_contain_text(["hook: pending without the result"])
    receiver.otherwise = 200
    neutral = receiver.wait_for(withheld="result")
    open_event(page, daemon)
    expect(newest).to_have_text([f"hook: sent without the result, as {neutral['id']}"])
    check_layout(page)

    write_bundle(daemon.store, neutral["id"], tmp_path / "bundle")
    readme = (tmp_path / "bundle" / "README.md").read_text()
    assert readme.startswith(f"# Notice {neutral['id']}\n")
    assert daemon.notices()[-1]["id"] in readme


def test_a_rejection_and_declared_downtime_are_shown(start, page):
    daemon = start()
    send_coincidence(daemon)
    signature = Signature("shifter", T0 + 600, "it looks like noise")
    decide(daemon.store, EVENT, None, ApprovalState.REJECTED, signature, 0.01)
    send(daemon, downtime.record(560, 4000))
    page.goto(daemon.url)
    expect(page.locator("#problems")).to_contain_text("icecube is declared down until 2024-03-01")
    expect(page.locator("#downtime")).to_contain_text(downtime.REASON)
    expect(page.locator("#summary")).to_contain_text("No result needs you")
    check_layout(page)
    open_event(page, daemon)
    expect(page.locator(".decision")).to_contain_text("Rejected")
    expect(page.locator("#audit")).to_contain_text("by shifter: reject")
    assert "Point at" not in page.inner_text("main")
    check_layout(page)


def test_a_result_that_waits_too_long_is_a_problem(start, page, receiver):
    daemon = start(
        sinks=[{**receiver.sink, "approval": True}],
        engine={"calibrate": False, "approval_alarm_s": 100},
    )
    send_coincidence(daemon)
    daemon.set_clock(710)
    page.goto(daemon.url)
    expect(page.locator("#problems .card.bad", has_text="approval-overdue")).to_contain_text(EVENT)
    check_layout(page)


def test_a_drill_is_listed_and_marked_as_one(start, page, receiver):
    daemon = start(sinks=[{**receiver.sink, "approval": True, "tests": True}])
    daemon.store.db.set_fact(DRILL_EXPIRES, T0 + 3600)
    daemon.store.db.set_fact(DRILL_ASKED, "TS240301drill121000")
    daemon.notice(ref_ID="TS240301drill121000")
    page.goto(daemon.url)
    expect(page.locator("#to-decide .card")).to_contain_text("Awaits approval")
    expect(page.locator("#to-decide .tag")).to_have_text("drill")
    check_layout(page)
