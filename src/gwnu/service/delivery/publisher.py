"""Numbers notices and queues them, so that each sink's highest record is the last word."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gwnu.io.notices.notice import Notice, make_notice
from gwnu.model.events import Sample
from gwnu.model.notice import AlertType, NoticeHeader, is_archival
from gwnu.model.result import Analysis
from gwnu.search.significance.population import alert_rate_hz
from gwnu.service.delivery.rules import passes_filters, should_publish
from gwnu.service.store import Store
from gwnu.service.store.events import StoredAlert, StoredEvent
from gwnu.service.store.ledger import LedgerEntry
from gwnu.settings.daemon import Settings
from gwnu.settings.sinks import SinkSettings

EARLY_WARNING_S = 120.0  # an alert may come so long before its merger
# Where the last number is unknown, the next is the count of seconds since 2020. That is above any
# number counted from 1, and above any that was found in this way before.
_NUMBERS_FROM_S = 1_577_836_800


class Published(NamedTuple):
    notice: Notice
    number: int  # in the store
    sinks: list[str]


class Publisher:
    """Its methods are for use inside a transaction."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._sinks: Sequence[SinkSettings] = settings.sinks

    def use_sinks(self, sinks: Sequence[SinkSettings]) -> dict[str, str]:
        """Returns the new name of each sink that had another."""
        renamed = self._store.sinks.adopt(sinks)
        for sink in sinks:
            self._store.outbox.catch_up(sink.name)
        self._sinks = sinks
        return renamed

    def offer(
        self, event: StoredEvent, alert: StoredAlert, analysis: Analysis, final: bool, now_s: float,
        *, was_revised: Callable[[], bool],
    ) -> Published | None:  # fmt: skip
        """Publish a result if it is news. `was_revised` if an earlier one may be stronger."""
        result, store = analysis.result, self._store
        entry = store.ledger.entries(event.name).get(result.sample)
        unsure = self._is_unsure(event, entry, now_s)
        last, below = (
            store.outbox.last(event.name, result.sample),
            self._settings.engine.provisional_below,
        )
        store.ledger.note_alert(event.name, alert.created_s)
        if not should_publish(analysis, final, last, below, unsure=unsure):
            return None
        heading = self._heading(event, result.sample, alert, final, now_s, retraction=False)
        followers = store.ledger.followers(event.name, result.sample)
        rate_hz = alert_rate_hz(self._settings.search.alert_rates, result.population)
        # A sink may have been told of a stronger result since the backup, which this must replace.
        any_strength = unsure and was_revised()
        sinks = [
            sink
            for sink in self._sinks
            if sink.name in followers
            or passes_filters(sink, heading, result, rate_hz, any_strength=any_strength)
        ]
        return self._publish(
            event, make_notice(heading, result, analysis.joint_map), heading, sinks
        )

    def retract(self, event: StoredEvent, alert: StoredAlert, now_s: float) -> list[Published]:
        """Every series that was published, or may have been."""
        entries, published = self._store.ledger.entries(event.name), []
        for sample in Sample:
            entry = entries.get(sample)
            unsure = self._is_unsure(event, entry, now_s)
            searched = sample in self._settings.active_samples or self._settings.sources_of(sample)
            if entry or (unsure and searched):
                followers = self._store.ledger.followers(event.name, sample)
                heading = self._heading(event, sample, alert, True, now_s, retraction=True)
                sinks = [sink for sink in self._sinks if unsure or sink.name in followers]
                published.append(self._publish(event, make_notice(heading, None), heading, sinks))
        if not published:
            self._store.ledger.note_silent_retraction(event.name, event.test, now_s)
        return published

    def _is_unsure(self, event: StoredEvent, entry: LedgerEntry | None, now_s: float) -> bool:
        """Whether notices of the series may have gone out that the store does not know of."""
        if entry:
            return not entry.certain
        if (blind := self._store.ledger.unknown_span_s) is None:
            return False
        merger_s = event.gw_time_s
        return merger_s is None or not blind[1] < merger_s - EARLY_WARNING_S < now_s

    def _heading(
        self, event: StoredEvent, sample: Sample, alert: StoredAlert, final: bool, now_s: float,
        *, retraction: bool,
    ) -> NoticeHeader:  # fmt: skip
        entries = self._store.ledger.entries(event.name)
        entry, first_received_s = entries.get(sample), event.first_received_s
        number = entry.record_number + 1 if entry else 1
        if self._is_unsure(event, entry, now_s):
            number = max(number, int(now_s) - _NUMBERS_FROM_S)
            first_received_s = min(
                first_received_s, (self._store.ledger.unknown_span_s or (first_received_s,))[0]
            )
        archival = event.gw_time_s is not None and is_archival(event.gw_time_s, first_received_s)
        kind: AlertType = "retraction" if retraction else "update" if entry else "initial"
        return NoticeHeader(
            superevent_id=event.superevent_id,
            sample=sample,
            record_number=number,
            alert_type=kind,
            final=final,
            test=event.test,
            archival=next((each.archival for each in entries.values()), archival),
            issued_s=now_s,
            reporter=self._settings.reporter,
            gw_alert_kind=alert.kind,
            gw_alert_created_s=alert.created_s,
            gw_time_s=event.gw_time_s,
        )

    def _publish(
        self,
        event: StoredEvent,
        notice: Notice,
        heading: NoticeHeader,
        sinks: Sequence[SinkSettings],
    ) -> Published:
        names = [sink.name for sink in sinks if sink.tests == event.test]
        self._store.ledger.note(event.name, heading)
        return Published(
            notice, self._store.outbox.add(event.name, notice, names, heading.issued_s), names
        )
