"""`gwnu drill`, which sends a simulated coincidence through the running daemon."""

import json
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from gwnu.cli.common import Config
from gwnu.cli.operator.common import open_store, print_lines
from gwnu.model.errors import InputError, TransportError

if TYPE_CHECKING:
    from gwnu.service.store import Store

_ANSWER_S = 15.0  # A running daemon looks for a request once a second.
_EXPIRY_S = 60.0  # Longer than _ANSWER_S, so that no request expires while the command waits.
_SCORING_S = 180.0


def drill(config: Config = None) -> None:
    """Send a simulated coincidence through the running daemon, its approval and its test sinks.

    It is marked as a test, so it reaches no real sink, and enters no real result or rate.
    """
    from gwnu.io.notices.summary import summary_lines
    from gwnu.model.times import iso

    store = open_store(config)
    if not any(store.sinks.takes_tests(sink) for sink in store.sinks.configured()):
        raise InputError(
            "a drill needs a sink with tests = true; add one, and reload or start the daemon",
            code="no-test-sink",
        )
    digits = "".join(filter(str.isdigit, iso(time.time())))
    name = f"TS{digits[2:8]}drill{digits[8:14]}"
    _ask_daemon(store, name)
    print(f"The daemon is scoring {name}, a simulated merger with two neutrinos.", flush=True)
    if not _wait_for(lambda: bool(store.outbox.notices(name)), _SCORING_S):
        raise TransportError(
            f"the daemon has published nothing for {name}; its page and the log say why",
            code="drill-failed",
        )
    # The neutrinos are stored before the alert, so even the first notice has them.
    notice = json.loads(store.outbox.notices(name)[-1]["body"])
    print_lines(summary_lines(notice))
    print(f"Its page is /events/{name} on the status server.")
    if not notice["n_events_coincident"]:
        raise TransportError(
            f"{name} gave no coincidence; is the detector in downtime, or is search.trials 0?",
            code="drill-failed",
        )


def _ask_daemon(store: "Store", name: str) -> None:
    """Leave the request for a drill in the store, and wait until the daemon has taken it.

    No drill may surprise the shift at the daemon's next start. So the request is withdrawn if
    nobody takes it, and it also expires, in case this command is killed.
    """
    from gwnu.service.store import DRILL_ASKED, DRILL_EXPIRES

    store.db.set_fact(DRILL_EXPIRES, time.time() + _EXPIRY_S)
    try:
        store.db.set_fact(DRILL_ASKED, name)  # Ctrl-C may come during this write.
        if not _wait_for(lambda: store.db.fact(DRILL_ASKED) != name, _ANSWER_S):
            raise TransportError(
                "no daemon is running on this store; start it first", code="no-daemon"
            )
    finally:
        if store.db.fact(DRILL_ASKED) == name:
            store.db.set_fact(DRILL_ASKED, None)


def _wait_for(condition: Callable[[], bool], timeout_s: float) -> bool:
    """Return whether a condition becomes true within this many seconds."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
