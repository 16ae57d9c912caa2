"""Fetches what the streams did not bring: maps that alerts lack, and alerts lost to an outage."""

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

_LISTENING = "listening until"  # a fact: up to when no alert can have been missed
_MARGIN_S = 3600  # an alert follows its merger, and listings go by the merger
_MOST_MISSES = 12  # a map is often uploaded after its alert; this waits about an hour
_NOTE_EVERY_S = 60


@dataclass
class _Retry:
    misses: int = 0
    not_before: float = 0.0


class GraceDbWorker(Worker):
    kind = "gracedb"
    longest_step_s = 3600.0

    def __init__(self, context: Context, settings: GraceDbSettings) -> None:
        super().__init__(context, "")
        self._settings = settings
        self._client = GraceDb(settings.url, settings.timeout_s, authenticate=settings.authenticate)
        self._retries: dict[int, _Retry] = {}
        self._missed: list[str] = []  # superevents still to fetch
        self._filling_until_s: float | None = None
        self._backfill_not_before = 0.0

    def step(self) -> float:
        wanted = self._wanted_maps()
        self._retries = {alert.id: self._retries.get(alert.id, _Retry()) for alert in wanted}
        for alert in wanted:
            if time.monotonic() >= self._retries[alert.id].not_before:
                self._fetch_map(alert, self._retries[alert.id])
                return 0
        if time.monotonic() >= self._backfill_not_before:
            try:
                self._backfill()
            except TransportError as error:
                self.report(error)
                self._backfill_not_before = time.monotonic() + max(error.retry_after_s or 0, 15)
        return 0 if self._missed and not self.error else 1

    def close(self) -> None:
        self._client.close()

    def _wanted_maps(self) -> list[StoredAlert]:
        """Of alerts newer than the one in use, the most urgent first."""
        events, wanted = self.context.store.events, []
        for alert in events.without_map():
            event = events.get(alert.event)
            if (
                event
                and not event.retracted
                and (not event.alert or alert.rank > events.alert(event.alert).rank)
            ):
                wanted.append((not event.urgent, -alert.created_s, alert.id, alert))
        return [alert for *_, alert in sorted(wanted)]

    def _fetch_map(self, alert: StoredAlert, retry: _Retry) -> None:
        context, store = self.context, self.context.store
        superevent = alert.event.removesuffix("-test")
        wanted = GwAlert(
            superevent, alert.kind, alert.created_s, alert.trigger, None, alert.skymap_name
        )
        try:
            data = self._client.skymap(wanted)
        except (InputError, TransportError) as error:
            retry.misses += 1
            retry.not_before = time.monotonic() + min(2**retry.misses, 900)
            if isinstance(error, TransportError) and not error.permanent:
                self.report(error)
            elif retry.misses >= _MOST_MISSES:
                store.events.set_error(alert.id, f"no map: {error}")
                log.error("no map", superevent=superevent, error=str(error))
            return
        with store.db.transaction():
            input_id, state = store.inputs.add(
                "gracedb", f"{superevent} map", data, context.clock.now()
            )
            event = store.events.get(alert.event)
            test = event is not None and event.test
            if state == "new" or not test:  # a map that a real event shares stays real
                store.inputs.mark_read(input_id, test=test)
            store.events.set_map(alert.id, input_id)
            context.engine.choose_alert(alert.event, context.clock.now())
        log.info("map fetched", superevent=superevent, type=alert.kind.value)
        context.wake("scorer")
        self.recover()

    def _backfill(self) -> None:
        """One step: note that we are listening, or find what was missed, or fetch one of those."""
        context, db = self.context, self.context.store.db
        if self._missed:
            self._fetch_alerts(self._missed[-1])
            self._missed.pop()
            self.recover()
            return
        if self._filling_until_s:
            db.set_fact(_LISTENING, self._filling_until_s)
            self._filling_until_s = None
        # While a source is down the gap keeps growing, and so is filled once in a while.
        now_s, since_s = context.clock.now(), db.fact(_LISTENING)
        listening = not any(source.behind for source in context.progress.values())
        if since_s is not None and now_s - since_s > self._settings.backfill_after_s:
            since_s = max(since_s, now_s - context.settings.engine.keep_days * DAY_S)
            # Earlier significant events may have been updated or retracted meanwhile.
            earlier = context.store.events.merging_between(since_s - 30 * DAY_S, since_s)
            listed = self._client.superevents(since_s - _MARGIN_S, now_s)
            self._missed = sorted({*listed, *(e.superevent_id for e in earlier if e.urgent)})
            self._filling_until_s = now_s
            log.info("backfill", since=iso(since_s), superevents=len(self._missed))
            self.recover()
        elif since_s is None or (
            listening and now_s - since_s > min(_NOTE_EVERY_S, self._settings.backfill_after_s / 4)
        ):
            db.set_fact(_LISTENING, now_s)

    def _fetch_alerts(self, superevent: str) -> None:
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
