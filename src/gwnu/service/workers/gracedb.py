"""The worker that fetches from GraceDB any missing sky maps, and alerts lost in an outage."""

import time
from dataclasses import dataclass

from gwnu.io.gw.gracedb import GraceDb
from gwnu.model.errors import InputError, TransportError
from gwnu.model.events import GwAlert
from gwnu.model.times import DAY_S, iso
from gwnu.service.logs import log
from gwnu.service.store.events import StoredAlert
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.reading import read_input
from gwnu.settings.daemon import GraceDbSettings

# The key of the stored watermark: the time up to which no alert can have been missed.
_WATERMARK_KEY = "listening until"
_WATERMARK_EVERY_S = 60  # the longest wait between its updates, while no source is behind
# How long before the watermark a backfill (the recovery of missed alerts) starts. GraceDB lists
# events by merger time, which is earlier than the alert.
_MARGIN_S = 3600
# The attempts after which a map is given up. A map is often uploaded after its alert, and this many
# attempts, with back-off, take about an hour.
_MAX_ATTEMPTS = 12


@dataclass
class _Retry:
    """The failed attempts to fetch one map, and the monotonic time of the next attempt."""

    attempts: int = 0
    not_before: float = 0.0


class GraceDbWorker(Worker):
    """The worker that fetches what the sources did not deliver."""

    kind = "gracedb"
    longest_step_s = 3600.0

    def __init__(self, context: Context, settings: GraceDbSettings) -> None:
        super().__init__(context, "")
        self._settings = settings
        self._client = GraceDb(settings.url, settings.timeout_s, authenticate=settings.authenticate)
        self._retries: dict[int, _Retry] = {}
        self._missed: list[str] = []  # superevents still to fetch
        self._backfill_until_s: float | None = None
        self._backfill_not_before = 0.0

    def step(self) -> float:
        """Fetch the most urgent map that is due, or else do one step of the backfill."""
        alerts = self._alerts_needing_maps()
        self._retries = {alert.id: self._retries.get(alert.id, _Retry()) for alert in alerts}
        for alert in alerts:
            if time.monotonic() >= self._retries[alert.id].not_before:
                self._fetch_map(alert, self._retries[alert.id])
                return 0
        if time.monotonic() >= self._backfill_not_before:
            try:
                self._backfill()
            except TransportError as error:
                self.report_error(error)
                self._backfill_not_before = time.monotonic() + max(error.retry_after_s or 0, 15)
        return 0 if self._missed and not self.error else 1

    def close(self) -> None:
        self._client.close()

    def _alerts_needing_maps(self) -> list[StoredAlert]:
        """Return the alerts that have no map and would supersede their event's current alert.

        Retracted events are left out. Alerts of significant events that are not tests come first,
        and then the newest.
        """
        events = self.context.store.events
        by_priority = []
        for alert in events.without_map():
            event = events.get(alert.event)
            if not event or event.retracted:
                continue
            current = events.alert(event.alert) if event.alert else None
            if current is None or (alert.order, alert.id) > (current.order, current.id):
                by_priority.append((not event.urgent, -alert.created_s, alert.id, alert))
        return [alert for *_, alert in sorted(by_priority)]

    def _fetch_map(self, alert: StoredAlert, retry: _Retry) -> None:
        """Download and store an alert's map, or schedule another attempt with back-off.

        After `_MAX_ATTEMPTS`, the alert is marked as having no map, unless the latest failure is a
        temporary one such as an outage.
        """
        context, store = self.context, self.context.store
        superevent = alert.event.removesuffix("-test")
        gw_alert = GwAlert(
            superevent, alert.kind, alert.created_s, alert.trigger, None, alert.skymap_name
        )
        try:
            data = self._client.skymap(gw_alert)
        except (InputError, TransportError) as error:
            retry.attempts += 1
            retry.not_before = time.monotonic() + min(2**retry.attempts, 900)
            if isinstance(error, TransportError) and not error.permanent:
                self.report_error(error)
            elif retry.attempts >= _MAX_ATTEMPTS:
                store.events.set_error(alert.id, f"no map: {error}")
                log.error("no map", superevent=superevent, error=str(error))
            return
        with store.db.transaction():
            input_id, state = store.inputs.add(
                "gracedb", f"{superevent} map", data, context.clock.now()
            )
            event = store.events.get(alert.event)
            test = event is not None and event.test
            if state == "new" or not test:  # don't mark as a test a map that a non-test event uses
                store.inputs.mark_read(input_id, test=test)
            store.events.set_map(alert.id, input_id)
            context.engine.alerts.choose_alert(alert.event, context.clock.now())
        log.info("map fetched", superevent=superevent, type=alert.kind.value)
        context.wake("scorer")
        self.clear_error()

    def _backfill(self) -> None:
        """Do one step of recovering the alerts that were missed in an outage.

        If superevents remain to be fetched, fetch one. Otherwise, if the watermark is too old, list
        the superevents since then, and the stored significant ones of the 30 days before. Otherwise
        advance the watermark, provided that no source is behind.
        """
        context, db = self.context, self.context.store.db
        if self._missed:
            self._fetch_alerts(self._missed[-1])
            self._missed.pop()
            self.clear_error()
            return
        if self._backfill_until_s:
            db.set_fact(_WATERMARK_KEY, self._backfill_until_s)
            self._backfill_until_s = None
        # While a source is down the watermark does not advance, so the backfill repeats.
        now_s = context.clock.now()
        since_s = db.fact(_WATERMARK_KEY)
        update_every_s = min(_WATERMARK_EVERY_S, self._settings.backfill_after_s / 4)
        caught_up = not any(source.behind for source in context.progress.values())
        if since_s is not None and now_s - since_s > self._settings.backfill_after_s:
            since_s = max(since_s, now_s - context.settings.engine.keep_days * DAY_S)
            # Earlier significant events may have been updated or retracted meanwhile.
            earlier = context.store.events.merging_between(since_s - 30 * DAY_S, since_s)
            listed = self._client.superevents(since_s - _MARGIN_S, now_s)
            significant = [event.superevent_id for event in earlier if event.urgent]
            self._missed = sorted({*listed, *significant})
            self._backfill_until_s = now_s
            log.info("backfill", since=iso(since_s), superevents=len(self._missed))
            self.clear_error()
        elif since_s is None or (caught_up and now_s - since_s > update_every_s):
            db.set_fact(_WATERMARK_KEY, now_s)

    def _fetch_alerts(self, superevent: str) -> None:
        """Download a superevent's alerts, and process those that are not yet in the store."""
        context = self.context
        try:
            alerts = self._client.alerts(superevent)
        except (InputError, TransportError) as error:
            if isinstance(error, TransportError) and not error.permanent:
                raise
            log.warning("not fetched", superevent=superevent, error=str(error))
            return
        for data in reversed(alerts):  # newest first, so that no stale result goes out
            origin = f"{superevent} from GraceDB"
            input_id, state = context.store.inputs.add("gracedb", origin, data, context.clock.now())
            if state == "new":
                read_input(context, input_id, "gracedb", origin, data)
