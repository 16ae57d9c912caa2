"""The life of an event, as a state machine: messages and the time in, jobs and notices out.

All state is in the store and changes in transactions, so the engine can stop at any moment.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from gwnu.io.notices.notice import Notice
from gwnu.model.events import (
    GwAlert,
    Message,
    Neutrino,
    NeutrinoRetraction,
    Sample,
    TrackList,
    Trigger,
    UnreadableRevision,
)
from gwnu.model.result import Analysis, DetectorCoverage, Result
from gwnu.model.topics import Feed
from gwnu.observation.stream_livetime import StreamCoverage
from gwnu.service.delivery.publisher import EARLY_WARNING_S, Publisher
from gwnu.service.engine.schedule import SourceProgress, due_stage
from gwnu.service.engine.track_history import StoredTrackHistory
from gwnu.service.engine.windows import SearchWindows
from gwnu.service.series import Phase, Series
from gwnu.service.store import Store
from gwnu.service.store.events import StoredAlert, StoredEvent
from gwnu.service.store.neutrinos import Arrival
from gwnu.settings.daemon import Settings

_IN_THE_FUTURE = "The merger is dated in the future, so its alert or this site's clock is wrong."
_SIGNIFICANT_BELOW = 0.01  # in p_value
_PRUNED = "the neutrinos of that time are no longer kept"


class AlertOutcome(StrEnum):
    """What came of an alert."""

    TO_BE_SCORED = "to be scored"
    IN_THE_FUTURE = "to be scored, but it is dated in the future"
    NO_MAP = "has no map"
    SEEN_BEFORE = "seen before"
    OUTDATED = "ignored: a newer one is in use"
    TOO_LATE = "ignored: the event is retracted"
    PASSED_ON = "passed on"
    NO_FOLLOWERS = "no sink in the settings had been told of the event"
    NOTHING_PUBLISHED = "nothing had been published"

    @property
    def needs_warning(self) -> bool:
        return self in (AlertOutcome.IN_THE_FUTURE, AlertOutcome.NO_MAP)


class Resumed(NamedTuple):
    restored: bool  # the store is a copy, and may not know all that was sent
    renamed: dict[str, str]  # sinks


@dataclass(frozen=True)
class Job:
    event: StoredEvent
    series: Series
    alert: StoredAlert
    trigger: Trigger
    neutrinos: list[Neutrino]
    coverage: tuple[DetectorCoverage, ...]
    phase: Phase
    awaited: frozenset[str]
    review_s: float | None

    @property
    def final(self) -> bool:
        return self.phase.final


@dataclass
class Receipt:
    """What an input did."""

    alerts: list[tuple[GwAlert, AlertOutcome]] = field(
        default_factory=list
    )  # each with its outcome
    neutrinos: int = 0  # new, revised or retracted
    in_windows: set[str] = field(default_factory=set)  # the events that they are near
    repeats: list[str] = field(default_factory=list)  # ids of neutrinos that were known already


class Engine:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self._settings = store, settings
        self.publisher, self.track_history = (
            Publisher(store, settings),
            StoredTrackHistory(store, settings.search),
        )
        self._windows = SearchWindows(store, settings, self.track_history)
        self._running: set[tuple[str, Sample]] = set()
        self._resumed_s = -math.inf

    def resume(self, now_s: float) -> Resumed:
        """Take up a store that another process has left."""
        store, self._resumed_s = self.store, now_s
        with store.db.transaction():
            if restored := store.restore_detector.was_restored():
                known_s = store.db.fact("started"), store.inputs.last_received_s()
                store.ledger.restored(max(filter(None, known_s), default=1), now_s)
        with store.db.transaction():  # apart, lest a death in between lose the only sign of it
            store.restore_detector.start(afresh=restored)
            store.db.set_fact("started", now_s)
            for series in store.series.awaiting_tail():  # the deep trials died with the process
                store.series.mark_changed(series.event, series.sample, now_s)
            return Resumed(restored, self.publisher.use_sinks(self._settings.sinks))

    def retry(self, now_s: float) -> int:
        """Give another chance to all that was set aside or rejected. Returns how many."""
        store = self.store
        with store.db.transaction():
            alerts, searches = store.events.unusable(), store.series.set_aside()
            for alert in alerts:
                store.events.set_error(alert.id, None)
                self.choose_alert(alert.event, now_s)
            for series in searches:
                store.series.mark_changed(series.event, series.sample, now_s)
            return len(alerts) + len(searches) + store.inputs.read_again()

    def receive(self, messages: Sequence[Message], input_id: int, now_s: float) -> Receipt:
        """Takes all of them or, raising InputError, none."""
        receipt = Receipt()
        changed: dict[tuple[Feed, bool], list[float]] = defaultdict(list)
        with self.store.db.transaction():
            for position, message in enumerate(messages):
                match message:
                    case GwAlert():
                        outcome = self._receive_alert(message, input_id, position, now_s)
                        receipt.alerts.append((message, outcome))
                    case TrackList():
                        self._receive_list(message, receipt, now_s)
                    case Neutrino() | NeutrinoRetraction() | UnreadableRevision():
                        change = self.store.neutrinos.put(
                            message, Arrival(input_id, position), now_s
                        )
                        changed[Feed(message.sample, message.detector), message.test] += (
                            change.times_s
                        )
                        receipt.neutrinos += change.is_new
                        if change.repeats:
                            receipt.repeats.append(
                                " = ".join(dict.fromkeys([message.id, *change.repeats]))
                            )
            for (feed, test), times in changed.items():
                if times:
                    receipt.in_windows |= self._neutrinos_changed(feed, test, times, now_s)
        return receipt

    def choose_alert(self, name: str, now_s: float) -> int | None:
        """Use the newest alert that has a usable map, and score the event again if that is new."""
        store = self.store
        event, alerts = store.events.get(name), store.events.alerts(name)
        if event is None or event.retracted:
            return None
        usable = [alert for alert in alerts if alert.map_input and not alert.error]
        chosen = usable[-1].id if usable else None
        if chosen != event.alert or chosen is None:
            trigger = (usable or alerts)[-1].trigger
            assert trigger is not None
            urgent = trigger.significant and not event.test
            store.events.use_alert(name, chosen, trigger.time_s, urgent)
            if chosen is None:
                store.series.end(name)
            else:
                for sample in self._samples(event, trigger.time_s):
                    store.series.mark_changed(name, sample, now_s)
        return chosen

    def next_job(
        self, now_s: float, progress: Mapping[str, SourceProgress], *, urgent: bool | None = None
    ) -> Job | None:
        """The most pressing job, of real significant events or the rest if `urgent` is given."""
        with self.store.db.transaction():
            self._reopen_premature(now_s)
            jobs = (
                self._job(event, series, now_s, progress)
                for series in self.store.series.open(urgent)
                if (series.event, series.sample) not in self._running
                and (event := self.store.events.get(series.event))
            )
            if job := next(filter(None, jobs), None):
                self.store.series.advance(job.series, Series.started)
        if job:
            self._running.add((job.event.name, job.series.sample))
        return job

    def next_due_s(self) -> float | None:
        """The earliest time, perhaps past, for which a search needs its sources to be caught up."""
        merger_s, review_s = self.store.series.next_times_s()
        due_s = None if merger_s is None else self._windows.due_s(merger_s)
        return min((time_s for time_s in (due_s, review_s) if time_s is not None), default=None)

    def finish(self, job: Job, analysis: Analysis, now_s: float) -> Notice | None:
        """Keep the result, and publish it if it is news."""
        store, series, published = self.store, job.series, None
        if job.trigger.time_s > now_s + EARLY_WARNING_S:
            warnings = (*analysis.result.warnings, _IN_THE_FUTURE)
            analysis = replace(analysis, result=replace(analysis.result, warnings=warnings))
        with store.db.transaction():
            event = store.events.get(job.event.name)
            if event is None or event.retracted or event.alert != job.alert.id:  # overtaken
                store.series.advance(series, Series.dropped)
            else:
                published = self.publisher.offer(
                    event, job.alert, analysis, job.final, now_s,
                    was_revised=lambda: self._windows.was_revised(job.event, series.sample),
                )  # fmt: skip
                number = published.number if published else None
                store.results.add(series, job.alert.id, analysis, job.final, number, now_s)
                done = series.changes, job.phase, job.awaited, job.review_s, analysis.tail_pending
                store.series.advance(series, lambda state: state.finished(*done))
        self._running.discard((job.event.name, series.sample))
        return published.notice if published else None

    def fail(self, job: Job, error: str, now_s: float, *, bad_map: bool) -> str:
        """Fall back on an earlier map, or try again until the search is set aside. Says which."""
        with self.store.db.transaction():
            if bad_map:
                self.store.events.set_error(job.alert.id, error)
                self.store.series.advance(job.series, Series.dropped)
                other = self.choose_alert(job.event.name, now_s)
                outcome = "an earlier map is used" if other else "waits for another map"
            else:
                after = self.store.series.advance(job.series, lambda state: state.raised(error))
                outcome = "set aside" if after and after.error else "to be tried again"
        self._running.discard((job.event.name, job.series.sample))
        return outcome

    def tail_ready(self, job: Job, now_s: float) -> None:
        """The deep trials of a job have run, so its search can replace the bound."""
        with self.store.db.transaction():
            if any(series.awaits_tail for series in self.store.series.of(job.event.name)):
                self.store.series.mark_changed(job.event.name, job.series.sample, now_s)

    def recalibrated(self, fits: Callable[[Result], bool], now_s: float) -> int:
        """Score again each significant result that lacks a far_hz, if a table now `fits` it."""
        store, count = self.store, 0
        with store.db.transaction():
            for name, result in store.results.uncalibrated(_SIGNIFICANT_BELOW):
                if fits(result) and any(
                    each.sample is result.sample for each in store.series.of(name)
                ):
                    store.series.mark_changed(name, result.sample, now_s)
                    count += 1
        return count

    def _receive_alert(
        self, alert: GwAlert, input_id: int, position: int, now_s: float
    ) -> AlertOutcome:
        store = self.store
        event = store.events.touch(alert.superevent_id, alert.test, now_s)
        if any(
            (a.input, a.position) == (input_id, position) for a in store.events.alerts(event.name)
        ):
            return AlertOutcome.SEEN_BEFORE
        # After pruning only the ledger knows which alert the observers' result rests on.
        entries = store.ledger.entries(event.name).values() if event.revived else ()
        if alert.trigger and any(alert.created_s <= entry.alert_created_s for entry in entries):
            return AlertOutcome.OUTDATED
        alert_id = store.events.add_alert(event.name, alert, input_id, position)
        if event.retracted:
            return AlertOutcome.TOO_LATE
        if alert.trigger is None:
            return self._retract(event, store.events.alert(alert_id), now_s)
        if self.choose_alert(event.name, now_s) != alert_id:
            return AlertOutcome.OUTDATED if alert.skymap_fits else AlertOutcome.NO_MAP
        early = alert.trigger.time_s > now_s + EARLY_WARNING_S
        return AlertOutcome.IN_THE_FUTURE if early else AlertOutcome.TO_BE_SCORED

    def _retract(self, event: StoredEvent, alert: StoredAlert, now_s: float) -> AlertOutcome:
        self.store.events.retract(event.name)
        self.store.series.end(event.name)
        if not (published := self.publisher.retract(event, alert, now_s)):
            return AlertOutcome.NOTHING_PUBLISHED
        return (
            AlertOutcome.PASSED_ON
            if any(each.sinks for each in published)
            else AlertOutcome.NO_FOLLOWERS
        )

    def _receive_list(self, tracks: TrackList, receipt: Receipt, now_s: float) -> None:
        event = self.store.events.touch(tracks.superevent_id, tracks.test, now_s)
        if event.list_created_s is not None and tracks.created_s < event.list_created_s:
            return
        self.store.events.use_list(event.name, tracks.created_s)
        self.store.neutrinos.replace_list(event.name, tracks.neutrinos, now_s)
        receipt.neutrinos += len(tracks.neutrinos)
        receipt.in_windows.add(event.name)
        if event.alert and not event.retracted:
            self.store.series.mark_changed(event.name, Sample.FOLLOWUP, now_s)

    def _neutrinos_changed(
        self, feed: Feed, test: bool, times: list[float], now_s: float
    ) -> set[str]:
        """Have the events that they bear on scored again. Returns those whose window holds one."""
        sample, (holding, beside) = feed.sample, self._windows.touched_by(feed, test, times)
        for name in (*holding, *beside):
            self.store.series.mark_changed(name, sample, now_s)
        return set(holding)

    def _samples(self, event: StoredEvent, gw_time_s: float) -> set[Sample]:
        samples = {*self._settings.active_samples, *self.store.ledger.entries(event.name)}
        samples |= {series.sample for series in self.store.series.of(event.name)}
        samples |= {s for s in Sample if self._windows.neutrinos(event, s, gw_time_s)}
        if event.list_created_s is None:  # without a list there is nothing to say
            return samples - {Sample.FOLLOWUP}
        return samples | {Sample.FOLLOWUP}

    def _reopen_premature(self, now_s: float) -> None:
        """A final of a window that is open came from a clock that has since stepped back."""
        earliest_s = now_s - self._windows.late_s
        for series in self.store.series.final_of_mergers_between(
            earliest_s + 1, now_s + EARLY_WARNING_S
        ):
            if (series.event, series.sample) not in self._running and not series.error:
                self.store.series.advance(series, lambda state: state.reopened(now_s))

    def _job(
        self,
        event: StoredEvent,
        series: Series,
        now_s: float,
        progress: Mapping[str, SourceProgress],
    ) -> Job | None:
        assert event.alert is not None
        assert event.gw_time_s is not None
        if series.keeps_crashing:
            cause = "scoring keeps killing the daemon"
            self.store.series.advance(series, lambda state: state.set_aside(cause))
            return None
        if 0 <= now_s - self._resumed_s < series.backoff_s:
            return None
        settings, sample, windows = self._settings, series.sample, self._windows
        stage = due_stage(settings, series, windows.due_s(event.gw_time_s), now_s, progress)
        if stage is None:
            return None
        neutrinos = windows.neutrinos(event, sample, event.gw_time_s)
        judge = StreamCoverage(
            self.store.uptime, settings, self.track_history, sample, windows.span_s(event.gw_time_s)
        )
        heard, review_s = judge.by_detector(stage.detectors, neutrinos, final=stage.final)
        if event.revived:
            heard = [each if each.complete else replace(each, reason=_PRUNED) for each in heard]
        alert = self.store.events.alert(event.alert)
        assert alert.trigger is not None
        return Job(
            event, series, alert, alert.trigger, neutrinos, tuple(heard), stage.phase,
            stage.awaited, review_s,
        )  # fmt: skip
