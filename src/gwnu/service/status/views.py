"""Builds the data of the status pages and the JSON API from the store, as plain dictionaries."""

import json
import sqlite3
from typing import Any

from gwnu.io.notices.circular import draft_circular
from gwnu.io.notices.notice import without_map
from gwnu.io.notices.result_json import read_result
from gwnu.model.events import Sample
from gwnu.model.result import Result
from gwnu.model.times import iso
from gwnu.service.store import Store
from gwnu.service.store.events import StoredAlert, StoredEvent

PageData = dict[str, Any]

# The number of events on a page, keyed by whether they are tests.
_PAGE_SIZE = {False: 100, True: 5}


def has_page(store: Store, page: int) -> bool:
    """Return whether this page of events exists. Page 1 always does."""
    return page == 1 or any(
        store.events.recent(1, size * (page - 1), test=test) for test, size in _PAGE_SIZE.items()
    )


def recent_events(store: Store, page: int) -> list[PageData]:
    """Return the summaries of one page of events, sorted by GW time with the newest first.

    Events are assigned to pages by when they were last updated, with the latest on page 1.
    """
    events = [
        event
        for test, size in _PAGE_SIZE.items()
        for event in store.events.recent(size, size * (page - 1), test=test)
    ]
    events.sort(key=lambda event: event.gw_time_s or event.touched_s, reverse=True)
    return [_summary(store, event, store.results.for_event(event.name)) for event in events]


def event_details(store: Store, name: str) -> PageData | None:
    """Return an event's summary with its alerts, results and notices, or None if it is unknown."""
    if (event := store.events.get(name)) is None:
        return None
    results, deliveries = store.results.for_event(name), store.outbox.deliveries(name)
    alerts = store.events.alerts(name)
    alert_types = {alert.id: alert.kind.value for alert in alerts}
    notices = {row["number"]: row for row in store.outbox.notices(name)}
    return {
        **_summary(store, event, results),
        "alerts": [
            {
                "type": alert.kind.value,
                "time_created": iso(alert.created_s),
                "in_use": alert.id == event.alert and not event.retracted,
                "error": _alert_error(alert),
            }
            for alert in reversed(alerts)
        ],
        "revisions": [
            {
                **_revision(row),
                "alert_type": alert_types[row["alert"]],
                "notice_id": notices[row["notice"]]["id"] if row["notice"] else None,
            }
            for row in results
        ],
        "notices": [
            {
                "notice": without_map(json.loads(row["body"])),
                "deliveries": [
                    {key: delivery[key] for key in ("sink", "state", "error")}
                    for delivery in deliveries
                    if delivery["notice"] == number
                ],
            }
            for number, row in reversed(notices.items())
        ],
    }


def circular(store: Store, name: str, sample: str) -> str | None:
    """Return a draft GCN Circular from the latest notice of an event and sample, or None."""
    notice = store.outbox.last(name, Sample(sample)) if sample in list(Sample) else None
    return draft_circular(notice) if notice else None


def parse_result(result: PageData) -> Result:
    """Convert a result from its JSON form to a `Result`, for the templates."""
    return read_result(json.dumps(result))


def _alert_error(alert: StoredAlert) -> str | None:
    """Return why an alert cannot be scored, or None if nothing is wrong with it."""
    if alert.error:
        return alert.error
    return "no map" if alert.trigger and not alert.map_input else None


def _event_problem(store: Store, event: StoredEvent) -> str | None:
    """Return why an event cannot be scored, or None if nothing is wrong with it."""
    for series in store.series.for_event(event.name):
        if series.error:
            return series.error
    return None if event.alert or event.retracted else "no map"


def _summary(store: Store, event: StoredEvent, results: list[sqlite3.Row]) -> PageData:
    """Return an event's flags and its latest result in each sample. `results` is newest first."""
    latest = {row["sample"]: row for row in reversed(results)}
    return {
        "name": event.name,
        "superevent_id": event.superevent_id,
        "gw_time": None if event.gw_time_s is None else iso(event.gw_time_s),
        "test": event.test,
        "significant": event.urgent,
        "retracted": event.retracted,
        "problem": _event_problem(store, event),
        "latest": [_revision(row) for _, row in sorted(latest.items(), reverse=True)],
    }


def _revision(row: sqlite3.Row) -> PageData:
    """Return one stored result, with its id and when it was scored."""
    return {
        "id": row["id"],
        "scored": iso(row["scored_s"]),
        "final": bool(row["final"]),
        "has_files": bool(row["has_arrays"]),
        "result": json.loads(row["result"]),
    }
