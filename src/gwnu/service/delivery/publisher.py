"""Turns results and retractions into numbered notices, and queues them for the sinks.

A series is the search of one GW event in one neutrino sample. Within a series, the notice with the
highest record number is always the latest, even after the store has been pruned or restored from a
backup. The ledger (store/ledger.py) remembers those numbers, and which sinks follow each series.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from gwnu.io.fields import is_drill
from gwnu.io.notices.notice import Notice, approval_of, make_notice
from gwnu.model.analysis import Analysis
from gwnu.model.events import Sample, Trigger
from gwnu.model.notice import AlertType, ApprovalState, NoticeHeader, Withheld, is_archival
from gwnu.search.significance.population import alert_rate_hz
from gwnu.service.commands import decision_commands
from gwnu.service.delivery.approval import clearance_of, last_notice_of, needs_neutral_update
from gwnu.service.delivery.audience import Audience
from gwnu.service.delivery.rules import is_reclassified, should_publish
from gwnu.service.store import Store
from gwnu.service.store.events import StoredAlert, StoredEvent
from gwnu.service.store.ledger import LedgerEntry
from gwnu.settings.daemon import Settings
from gwnu.settings.sinks import SinkSettings
from gwnu.settings.sites import ObservingSite

EARLY_WARNING_S = 120.0  # how long before its merger an early-warning alert may arrive
# If the last record number is unknown, the next is the count of seconds since 2020. That exceeds
# any number counted up from 1, and any number that was chosen in this way before.
_RECORD_NUMBER_EPOCH_S = 1_577_836_800
_APPROVAL_SINKS = "approval sinks"  # a key in `facts`: the names of the sinks with `approval`


class Published(NamedTuple):
    """A notice that has been queued, with the names of the sinks that will get it."""

    notice: Notice
    number: int  # its row in the store, not its record number
    sinks: list[str]


class Publisher:
    """Creates notices and adds them to the outbox. Call its methods inside a transaction."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings
        # These two follow reloads. Change the sinks only through `use_sinks`.
        self.sinks: Sequence[SinkSettings] = settings.sinks
        self.sites: Sequence[ObservingSite] = settings.sites

    def use_sinks(self, sinks: Sequence[SinkSettings], now_s: float) -> dict[str, str]:
        """Switch to these sinks, and queue the latest notice of any series that they missed.

        Return the new name of each renamed sink, by its old name.
        """
        renamed = self._store.sinks.reconcile(sinks)
        for sink in sinks:
            self._store.outbox.queue_missed(sink.name, tests=sink.tests)
        self.sinks = sinks
        self._rescore_if_approval_changed(now_s)
        return renamed

    def _rescore_if_approval_changed(self, now_s: float) -> None:
        """Score again what is held back or unsent, if other sinks than before need approval."""
        store = self._store
        names = " ".join(sorted(sink.name for sink in self.sinks if sink.approval))
        if names == (store.db.fact(_APPROVAL_SINKS) or ""):
            return
        store.db.set_fact(_APPROVAL_SINKS, names)
        unsent = ((row["event"], Sample(row["sample"])) for row in store.outbox.unsent())
        for event, sample in {*store.approvals.held_back(), *unsent}:
            if store.series.get(event, sample):
                store.series.mark_changed(event, sample, now_s)

    def publish_if_needed(
        self, event: StoredEvent, alert: StoredAlert, analysis: Analysis, final: bool, now_s: float,
        *, trigger: Trigger, was_revised: Callable[[], bool],
    ) -> Published | None:  # fmt: skip
        """Publish a result, or return None if it does not need a notice.

        `alert` gave the map, and the newest alert gave `trigger`. `was_revised` tells whether an
        earlier result of the series may have been more significant. It is called only if the store
        may not know of every notice that was sent. Even without a notice, the ledger records that
        `alert` has been scored.
        """
        store = self._store
        result = analysis.result
        entry = store.ledger.entries(event.name).get(result.sample)
        history_is_uncertain = self._history_is_uncertain(event, entry, now_s)
        header = self._header(event, result.sample, alert, final, now_s, trigger)
        draft = make_notice(header, result)  # without the parts that take time to make
        audience = Audience(
            [sink for sink in self.sinks if sink.tests == event.test],
            store.ledger.followers(event.name, result.sample),
            alert_rate_hz(self._settings.search.alert_rates, result.population),
            # A sink may have received a stronger result since the backup, which must be replaced.
            any_strength=history_is_uncertain and was_revised(),
        )
        decision = store.approvals.decision(event.name, result.sample)
        below = self._settings.engine.approval_below
        state, withheld = clearance_of(draft, decision, below)
        # A drill has an approval step if real events have one, even if no test sink does.
        is_rehearsal = is_drill(event.name) and any(sink.approval for sink in self.sinks)
        is_gated = is_rehearsal or audience.needs_approval(draft)
        header = replace(header, approval=state if is_gated else None)

        store.ledger.record_alert(event.name, alert.created_s)
        last_notice = store.outbox.last(event.name, result.sample)
        header_changed = last_notice is not None and (
            approval_of(last_notice) != header.approval
            or (is_gated and self._last_withheld(event, result.sample) not in (withheld, None))
            or is_reclassified(draft, last_notice, self.sinks)
        )
        needs_notice = should_publish(
            analysis, final, last_notice, self._settings.engine.provisional_below,
            history_is_uncertain=history_is_uncertain, header_changed=header_changed,
        )  # fmt: skip
        if header.approval is not ApprovalState.AWAITED:
            store.approvals.stop_waiting(event.name, result.sample)
        elif needs_notice or last_notice:
            store.approvals.start_waiting(event.name, result.sample, now_s)
        if not needs_notice:
            return None

        notice = make_notice(header, result, analysis.joint_map, self.sites)
        if header.approval is ApprovalState.AWAITED:
            notice["approval"] |= decision_commands(store, event.name, notice["id"])
        sinks = audience.recipients(notice, withheld, is_uncertain=history_is_uncertain)
        held = {}
        for sink in () if history_is_uncertain else sinks:
            if reason := self._why_held(event, notice, withheld, sink, audience):
                held[sink.name] = reason
        return self._publish(event, notice, header, sinks, withheld, held)

    def _why_held(
        self, event: StoredEvent, notice: Notice, withheld: Withheld, sink: SinkSettings,
        audience: Audience,
    ) -> str | None:  # fmt: skip
        """Return why a sink that follows a series does not get this notice, or None if it does."""
        is_withheld = sink.approval and withheld is Withheld.RESULT
        if not is_withheld and sink.updates == "all":
            return None
        last = last_notice_of(self._store, event.name, Sample(notice["sample"]), sink)
        if is_withheld:
            return None if needs_neutral_update(notice, last) else "not approved"
        if last is None or audience.is_major(sink, notice, withheld, last):
            return None
        return "minor update"

    def _last_withheld(self, event: StoredEvent, sample: Sample) -> Withheld | None:
        """Return the part that is withheld of a series' latest notice, if that is known."""
        outbox = self._store.outbox
        return outbox.withheld(outbox.last_number(event.name, sample) or 0)

    def retract(self, event: StoredEvent, alert: StoredAlert, now_s: float) -> list[Published]:
        """Publish a retraction for each series of the event that had, or may have had, a notice.

        If there is no such series, only record the retraction in the ledger.
        """
        entries = self._store.ledger.entries(event.name)
        published = []
        for sample in Sample:
            self._store.approvals.stop_waiting(event.name, sample)
            entry = entries.get(sample)
            history_is_uncertain = self._history_is_uncertain(event, entry, now_s)
            searched = sample in self._settings.active_samples or self._settings.sources_of(sample)
            if entry or (history_is_uncertain and searched):
                followers = self._store.ledger.followers(event.name, sample)
                header = self._header(event, sample, alert, True, now_s, None)
                sinks = [
                    sink for sink in self.sinks if history_is_uncertain or sink.name in followers
                ]
                published.append(self._publish(event, make_notice(header, None), header, sinks))
        if not published:
            self._store.ledger.record_silent_retraction(event.name, event.test, now_s)
        return published

    def _history_is_uncertain(
        self, event: StoredEvent, entry: LedgerEntry | None, now_s: float
    ) -> bool:
        """Return whether notices of a series may have been sent that the store has no record of."""
        if entry:
            return not entry.certain
        unknown_span_s = self._store.ledger.unknown_span_s
        if unknown_span_s is None:
            return False
        if event.gw_time_s is None:
            return True
        # The history is known only if the event's first alert must have come after that span.
        earliest_alert_s = event.gw_time_s - EARLY_WARNING_S
        return not unknown_span_s[1] < earliest_alert_s < now_s

    def _header(
        self, event: StoredEvent, sample: Sample, alert: StoredAlert, final: bool, now_s: float,
        trigger: Trigger | None,
    ) -> NoticeHeader:  # fmt: skip
        """Return the header of a series' next notice, with a record number above all before it.

        It is a retraction if there is no `trigger`.
        """
        entries = self._store.ledger.entries(event.name)
        entry = entries.get(sample)
        first_received_s = event.first_received_s
        number = entry.record_number + 1 if entry else 1
        if self._history_is_uncertain(event, entry, now_s):
            number = max(number, int(now_s) - _RECORD_NUMBER_EPOCH_S)
            if unknown_span_s := self._store.ledger.unknown_span_s:
                first_received_s = min(first_received_s, unknown_span_s[0])
        archival = event.gw_time_s is not None and is_archival(event.gw_time_s, first_received_s)
        if entries:  # An event's notices are either all archival or all current.
            archival = next(iter(entries.values())).archival
        alert_type: AlertType
        if trigger is None:
            alert_type = "retraction"
        elif entry:
            alert_type = "update"
        else:
            alert_type = "initial"
        return NoticeHeader(
            superevent_id=event.superevent_id,
            sample=sample,
            record_number=number,
            alert_type=alert_type,
            final=final,
            test=event.test,
            archival=archival,
            issued_s=now_s,
            reporter=self._settings.reporter,
            gw_alert_kind=alert.kind,
            gw_alert_created_s=alert.created_s,
            gw_trigger=trigger,
            gw_time_s=event.gw_time_s,
        )

    def _publish(
        self,
        event: StoredEvent,
        notice: Notice,
        header: NoticeHeader,
        sinks: Sequence[SinkSettings],
        withheld: Withheld = Withheld.NOTHING,
        held: Mapping[str, str] | None = None,
    ) -> Published:
        """Record a notice in the ledger, and queue it for those of `sinks` that take its event.

        A sink with `tests` set takes only test events, and any other sink takes none of them. Sinks
        with `approval` do not get the `withheld` part. `held` gives the reason for each sink that
        gets nothing, by its name.
        """
        store = self._store
        held = held or {}
        store.ledger.record_notice(event.name, header)
        number = store.outbox.add(event.name, notice, withheld, header.issued_s)
        takers = [sink for sink in sinks if sink.tests == event.test]
        for sink in takers:
            store.outbox.queue(number, sink.name, held_because=held.get(sink.name))
        return Published(notice, number, [sink.name for sink in takers if sink.name not in held])
