"""The life of an event, as a state machine: messages and the time in, jobs and notices out.

All state is in the store and changes in transactions, so the engine can stop at any moment.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gwnu.formats.output.notice import Notice, make_notice
from gwnu.model.events import (
    AlertKind,
    GwAlert,
    Message,
    Neutrino,
    NeutrinoRetraction,
    Sample,
    TrackList,
    Trigger,
    UnreadableRevision,
)
from gwnu.model.notice import Heading
from gwnu.model.result import Analysis, Coverage, Result
from gwnu.model.settings import Settings
from gwnu.service import coverage
from gwnu.service.publishing import is_news, wants
from gwnu.service.schedule import Progress, due_stage
from gwnu.service.store import Store
from gwnu.service.store.events import Event, StoredAlert
from gwnu.service.store.neutrinos import REAL, TEST, Arrival
from gwnu.service.store.series import Series

# A job earns a strike when it starts and loses them all when it ends, so that even one that kills
# the process is counted. An exception weighs more, since being killed may not be the job's fault.
_MOST_STRIKES, _STRIKES_FOR_EXCEPTION = 8, 4
# From its third strike a job waits until the process has been up for a while. A guilty one then
# leaves time for the others, and an innocent one earns no more while something else kills us.
_FREE_STRIKES, _PROBATION_S = 2, 5.0


@dataclass(frozen=True)
class Job:
    event: Event
    series: Series
    alert: StoredAlert
    trigger: Trigger
    neutrinos: list[Neutrino]
    coverage: Coverage
    final: bool
    settled: bool
    review_s: float | None


@dataclass
class Receipt:
    """What an input did."""

    alerts: list[tuple[GwAlert, str]] = field(default_factory=list)  # each with its outcome
    neutrinos: int = 0  # new, revised or retracted
    in_windows: set[str] = field(default_factory=set)  # the events that they are near
    repeats: list[str] = field(default_factory=list)  # ids of neutrinos that were known already


class Engine:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self._settings = store, settings
        self._early_s, self._late_s = settings.search.priors.window_s
        self._running: set[tuple[str, Sample]] = set()
        self._resumed_s = -math.inf

    def resume(self, now_s: float) -> None:
        """Ask again for the deep trials that died with the last process."""
        self._resumed_s = now_s
        for series in self.store.series.awaiting_tail():
            self.store.series.mark_changed(series.event, series.sample, now_s)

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
        changed: dict[tuple[Sample, bool], list[float]] = defaultdict(list)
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
                        changed[message.sample, message.test] += change.times_s
                        receipt.neutrinos += change.is_new
                        if change.repeats:
                            receipt.repeats.append(
                                " = ".join(dict.fromkeys([message.id, *change.repeats]))
                            )
            for (sample, test), times in changed.items():
                if times:
                    receipt.in_windows |= self._neutrinos_changed(sample, test, times, now_s)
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
            store.events.update(name, alert=chosen, gw_time_s=trigger.time_s, urgent=urgent)
            if chosen is None:
                store.series.end(name)
            else:
                for sample in self._samples(event, trigger.time_s):
                    store.series.mark_changed(name, sample, now_s)
        return chosen

    def next_job(
        self, now_s: float, progress: Mapping[str, Progress], *, urgent: bool | None = None
    ) -> Job | None:
        """The most pressing job, of real significant events or the rest if `urgent` is given."""
        with self.store.db.transaction():
            waiting = [
                (event, series)
                for series in self.store.series.open()
                if (series.event, series.sample) not in self._running
                and (event := self.store.events.get(series.event))
                and urgent in (None, event.urgent)
            ]
            waiting.sort(key=lambda pair: (pair[1].strikes > 1, not pair[0].urgent, pair[0].test))
            jobs = (self._job(event, series, now_s, progress) for event, series in waiting)
            if job := next(filter(None, jobs), None):
                self.store.series.update(job.series, strikes=job.series.strikes + 1)
        if job:
            self._running.add((job.event.name, job.series.sample))
        return job

    def finish(self, job: Job, analysis: Analysis, now_s: float) -> Notice | None:
        """Keep the result, and publish it if it is news."""
        store, series, notice = self.store, job.series, None
        with store.db.transaction():
            event = store.events.get(job.event.name)
            if event is None or event.retracted or event.alert != job.alert.id:  # overtaken
                store.series.update(series, strikes=0)
            else:
                number, last = None, store.outbox.last(event.name, series.sample)
                if is_news(analysis, job.final, last, self._settings.engine.provisional_below):
                    notice, number = self._publish(
                        event, series.sample, job.alert, analysis.result, job.final, now_s
                    )
                store.results.add(series, job.alert.id, analysis, job.final, number, now_s)
                store.series.update(
                    series, scored=series.changes, final=job.final, settled=job.settled,
                    review_s=job.review_s, tail=analysis.tail_pending, strikes=0,
                )  # fmt: skip
        self._running.discard((job.event.name, series.sample))
        return notice

    def fail(self, job: Job, error: str, now_s: float, *, bad_map: bool) -> str:
        """Fall back on an earlier map, or try again until the search is set aside. Says which."""
        with self.store.db.transaction():
            if bad_map:
                self.store.events.set_error(job.alert.id, error)
                self.store.series.update(job.series, strikes=0)
                other = self.choose_alert(job.event.name, now_s)
                outcome = "an earlier map is used" if other else "waits for another map"
            elif (strikes := job.series.strikes + _STRIKES_FOR_EXCEPTION) < _MOST_STRIKES:
                self.store.series.update(job.series, strikes=strikes)
                outcome = "to be tried again"
            else:
                self.store.series.update(job.series, strikes=0, error=error)
                outcome = "set aside"
        self._running.discard((job.event.name, job.series.sample))
        return outcome

    def tail_ready(self, job: Job, now_s: float) -> None:
        """The deep trials of a job have run, so its search can replace the bound."""
        with self.store.db.transaction():
            if any(series.tail for series in self.store.series.of(job.event.name)):
                self.store.series.mark_changed(job.event.name, job.series.sample, now_s)

    def _receive_alert(self, alert: GwAlert, input_id: int, position: int, now_s: float) -> str:
        store = self.store
        event = store.events.touch(alert.superevent_id, alert.test, now_s)
        if any(
            (a.input, a.position) == (input_id, position) for a in store.events.alerts(event.name)
        ):
            return "seen before"
        alert_id = store.events.add_alert(event.name, alert, input_id, position)
        if event.retracted:
            return "ignored: the event is retracted"
        if alert.kind is AlertKind.RETRACTION:
            store.events.update(event.name, retracted=True)
            store.series.end(event.name)
            told = [sample for sample in Sample if store.outbox.last(event.name, sample)]
            for sample in told:
                self._publish(event, sample, store.events.alert(alert_id), None, True, now_s)
            return "passed on" if told else "nothing had been published"
        if self.choose_alert(event.name, now_s) == alert_id:
            return "to be scored"
        return "ignored: a newer one is in use" if alert.skymap_fits else "has no map"

    def _receive_list(self, tracks: TrackList, receipt: Receipt, now_s: float) -> None:
        event = self.store.events.touch(tracks.superevent_id, tracks.test, now_s)
        if event.list_created_s is not None and tracks.created_s < event.list_created_s:
            return
        self.store.events.update(event.name, list_created_s=tracks.created_s)
        self.store.neutrinos.replace_list(event.name, tracks.neutrinos, now_s)
        receipt.neutrinos += len(tracks.neutrinos)
        receipt.in_windows.add(event.name)
        if event.alert and not event.retracted:
            self.store.series.mark_changed(event.name, Sample.FOLLOWUP, now_s)

    def _neutrinos_changed(
        self, sample: Sample, test: bool, times: list[float], now_s: float
    ) -> set[str]:
        """Have the events that they bear on scored again. Returns those whose window holds one."""
        start_s, stop_s = min(times), max(times)
        if sample is Sample.TRACKS and not test:  # the gaps on either side bear on coverage
            start_s, after = self.store.neutrinos.neighbours(start_s, stop_s)
            stop_s = after or stop_s
        holding = set()
        for event in self.store.events.merging_between(
            start_s - self._late_s, stop_s - self._early_s
        ):
            assert event.gw_time_s is not None
            if test and not event.test:
                continue
            if any(self._early_s <= time_s - event.gw_time_s <= self._late_s for time_s in times):
                holding.add(event.name)
            if event.name in holding or sample in (
                s.sample for s in self.store.series.of(event.name)
            ):
                self.store.series.mark_changed(event.name, sample, now_s)
        return holding

    def _samples(self, event: Event, gw_time_s: float) -> set[Sample]:
        samples = {*self._settings.standing_samples}
        samples |= {series.sample for series in self.store.series.of(event.name)}
        samples |= {sample for sample in Sample if self._neutrinos(event, sample, gw_time_s)}
        return samples | ({Sample.FOLLOWUP} if event.list_created_s is not None else set())

    def _neutrinos(self, event: Event, sample: Sample, gw_time_s: float) -> list[Neutrino]:
        scopes: Iterable[str] = (REAL, TEST) if event.test else (REAL,)
        if sample is Sample.FOLLOWUP:
            scopes = (event.name,)
        window = gw_time_s + self._early_s, gw_time_s + self._late_s
        return [n for scope in scopes for n in self.store.neutrinos.between(sample, scope, *window)]

    def _job(
        self, event: Event, series: Series, now_s: float, progress: Mapping[str, Progress]
    ) -> Job | None:
        assert event.alert is not None
        assert event.gw_time_s is not None
        if series.strikes >= _MOST_STRIKES:
            self.store.series.update(series, strikes=0, error="scoring keeps killing the daemon")
            return None
        if 0 <= now_s - self._resumed_s < _PROBATION_S * (series.strikes - _FREE_STRIKES):
            return None
        settings, sample = self._settings, series.sample
        window = event.gw_time_s + self._early_s, event.gw_time_s + self._late_s
        due_s = window[1] + settings.engine.grace_s
        if (stage := due_stage(settings, series, due_s, now_s, progress)) is None:
            return None
        covered, review_s = coverage.judge(self.store, settings, sample, window, stage)
        alert = self.store.events.alert(event.alert)
        assert alert.trigger is not None
        neutrinos = self._neutrinos(event, sample, event.gw_time_s)
        return Job(
            event,
            series,
            alert,
            alert.trigger,
            neutrinos,
            covered,
            stage.final,
            stage.settled,
            review_s,
        )

    def _publish(
        self, event: Event, sample: Sample, alert: StoredAlert, result: Result | None, final: bool,
        now_s: float,
    ) -> tuple[Notice, int]:  # fmt: skip
        outbox = self.store.outbox
        last = outbox.last(event.name, sample)
        heading = Heading(
            superevent_id=event.superevent_id,
            sample=sample,
            record_number=last["record_number"] + 1 if last else 1,
            alert_type="retraction" if result is None else "update" if last else "initial",
            final=final,
            test=event.test,
            issued_s=now_s,
            reporter=self._settings.reporter,
            gw_alert_kind=alert.kind,
            gw_alert_created_s=alert.created_s,
        )
        notice = make_notice(heading, result)
        told = {row["sink"] for row in outbox.deliveries(event.name) if row["sample"] == sample}
        sinks = [
            sink.name for sink in self._settings.sinks if wants(sink, notice, sink.name in told)
        ]
        return notice, outbox.add(event.name, notice, sinks, now_s)
