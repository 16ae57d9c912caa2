"""What the pages and the JSON routes show: plain dictionaries, made from the store."""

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
from gwnu.service.store.events import StoredEvent

PageData = dict[str, Any]

_PAGE = {False: 100, True: 5}  # real events, and tests


def has_page(store: Store, page: int) -> bool:
    return page == 1 or any(
        store.events.recent(1, size * (page - 1), test=test) for test, size in _PAGE.items()
    )


def recent_events(store: Store, page: int) -> list[PageData]:
    """Those that were last heard of most recently are on page 1."""
    events = [
        event
        for test, size in _PAGE.items()
        for event in store.events.recent(size, size * (page - 1), test=test)
    ]
    events.sort(key=lambda event: event.gw_time_s or event.touched_s, reverse=True)
    return [_summary(store, event, store.results.of(event.name)) for event in events]


def event_details(store: Store, name: str) -> PageData | None:
    if (event := store.events.get(name)) is None:
        return None
    results, deliveries = store.results.of(name), store.outbox.deliveries(name)
    alerts = store.events.alerts(name)
    kinds = {alert.id: alert.kind.value for alert in alerts}
    notices = {row["number"]: row for row in store.outbox.notices(name)}
    return {
        **_summary(store, event, results),
        "alerts": [
            {
                "type": alert.kind.value,
                "time_created": iso(alert.created_s),
                "in_use": alert.id == event.alert and not event.retracted,
                "error": alert.error
                or ("no map" if alert.trigger and not alert.map_input else None),
            }
            for alert in reversed(alerts)
        ],
        "revisions": [
            {
                **_revision(row),
                "alert_type": kinds[row["alert"]],
                "notice_id": row["notice"] and notices[row["notice"]]["id"],
            }
            for row in results
        ],
        "notices": [
            {
                "notice": without_map(json.loads(row["body"])),
                "deliveries": [
                    {key: each[key] for key in ("sink", "state", "error")}
                    for each in deliveries
                    if each["notice"] == number
                ],
            }
            for number, row in reversed(notices.items())
        ],
    }


def circular(store: Store, name: str, sample: str) -> str | None:
    """Of the series' last notice."""
    notice = store.outbox.last(name, Sample(sample)) if sample in list(Sample) else None
    return draft_circular(notice) if notice else None


def typed(result: PageData) -> Result:
    return read_result(json.dumps(result))


def _summary(store: Store, event: StoredEvent, results: list[sqlite3.Row]) -> PageData:
    latest = {row["sample"]: row for row in reversed(results)}
    errors = [series.error for series in store.series.of(event.name) if series.error]
    return {
        "name": event.name,
        "superevent_id": event.superevent_id,
        "gw_time": event.gw_time_s and iso(event.gw_time_s),
        "test": event.test,
        "significant": event.urgent,
        "retracted": event.retracted,
        "problem": errors[0] if errors else None if event.alert or event.retracted else "no map",
        "latest": [_revision(row) for _, row in sorted(latest.items(), reverse=True)],
    }


def _revision(row: sqlite3.Row) -> PageData:
    return {
        "id": row["id"],
        "scored": iso(row["scored_s"]),
        "final": bool(row["final"]),
        "has_files": bool(row["has_arrays"]),
        "result": json.loads(row["result"]),
    }
