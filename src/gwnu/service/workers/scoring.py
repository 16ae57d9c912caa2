"""Scores the engine's jobs, and runs the trials that no first result waits for."""

import sqlite3
import time
from collections import deque
from typing import NamedTuple

from gwnu.io.notices.notice import Notice
from gwnu.model.errors import InputError
from gwnu.model.result import Result
from gwnu.search.analysis import EventSearch
from gwnu.search.event_trials import EventTrials
from gwnu.search.search import Search
from gwnu.service.engine.scorer import Scorer
from gwnu.service.engine.state_machine import Job
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker

_IDLE_S = 0.1  # finals fall due without any message to announce them


class _TailRequest(NamedTuple):
    """Tail trials that a job waits for, and what is needed to score it again afterwards."""

    job: Job
    trials: EventTrials
    event: EventSearch
    scorer: Scorer


class TrialsWorker(Worker):
    kind = "trials"
    background = True
    longest_step_s = 3600.0  # deep trials take ten times as long as a score, at a low priority
    awaited = False  # they take seconds, and are asked for again at the next start

    def __init__(self, context: Context) -> None:
        super().__init__(context, "")
        self._wanted: dict[tuple[str, str], _TailRequest] = {}
        self._unprepared: deque[EventTrials] = deque(maxlen=3)

    def prepare(self, trials: EventTrials) -> None:
        """Have its quick trials ready for a neutrino that needs them."""
        self._unprepared.append(trials)
        self.wake_up.set()

    def add(self, job: Job, trials: EventTrials, event: EventSearch, scorer: Scorer) -> None:
        """A search's newer map takes the place of an older one that is still waiting."""
        self._wanted[job.event.name, job.series.sample] = _TailRequest(job, trials, event, scorer)
        self.wake_up.set()

    def step(self) -> float:
        if not (wanted := self._wanted.copy()):
            if not self._unprepared:
                return 10
            self._unprepared.pop().run_quick()
            return 0
        most_urgent = max(wanted, key=lambda key: wanted[key].job.event.urgent)
        job, trials, event, scorer = self._wanted.pop(most_urgent)
        trials.run_tail()
        scorer.keep(job, event)
        self.persist(lambda: self.context.engine.tail_ready(job, self.context.clock.now()))
        self.context.wake("scorer")
        self.recover()
        return 0


class ScoringWorker(Worker):
    """One of two lanes, so that a significant alert never waits for the rest."""

    kind = "scorer"
    longest_step_s = 600.0  # a score with all its trials takes a minute or more on a slow host

    def __init__(
        self, context: Context, search: Search, tails: TrialsWorker, *, urgent: bool
    ) -> None:
        super().__init__(context, "significant" if urgent else "other")
        self.background = not urgent
        self._urgent, self._tails, self._scorer = urgent, tails, Scorer(search)
        self._unprepared: deque[EventTrials] = deque(maxlen=3)

    def step(self) -> float:
        context = self.context
        job = context.engine.next_job(context.clock.now(), context.progress, urgent=self._urgent)
        if job:
            self._score(job)
        while self._unprepared and not job:  # only once no result is waiting
            self._tails.prepare(self._unprepared.popleft())
        self.recover()
        return 0 if job else _IDLE_S

    def _score(self, job: Job) -> None:
        context, started, event = self.context, time.monotonic(), None
        try:
            event = self.persist(lambda: self._scorer.prepared(context.store, job))
            analysis = event.analyse(job.neutrinos, job.coverage)
            notice = self.persist(lambda: context.engine.finish(job, analysis, context.clock.now()))
        except sqlite3.OperationalError:
            raise  # we are stopping
        except Exception as error:
            self._fail(job, error, bad_map=event is None and isinstance(error, InputError))
            return
        context.wake("sink")
        _log(job, analysis.result, notice, time.monotonic() - started)
        if analysis.tail_pending:
            self._tails.add(job, analysis.trials, event, self._scorer)
        elif (self._urgent or not job.final) and context.settings.search.trials:
            self._unprepared.append(analysis.trials)

    def _fail(self, job: Job, error: Exception, *, bad_map: bool) -> None:
        context, expected = self.context, isinstance(error, InputError)
        cause = context.redact(error if expected else repr(error))
        outcome = self.persist(
            lambda: context.engine.fail(job, cause, context.clock.now(), bad_map=bad_map)
        )
        log.error(
            "not scored",
            superevent=job.event.superevent_id,
            sample=job.series.sample.value,
            error=cause,
            outcome=outcome,
            kept_as=job.alert.input,
            exc_info=None if expected else error,
        )


def _log(job: Job, result: Result, notice: Notice | None, took_s: float) -> None:
    place = notice.get("most_probable_direction", {}) if notice else {}
    # Every neutrino in the window scores the event again, and most change nothing.
    (log.info if notice or not job.series.scored else log.debug)(
        "result",
        superevent=job.event.superevent_id,
        sample=result.sample.value,
        stage="final" if job.final else "provisional",
        neutrinos=len(result.neutrinos),
        odds=result.odds,
        **{"p_value_below" if result.p_value_is_bound else "p_value": result.p_value},
        far_hz=result.far_hz,
        ra_deg=place.get("ra"),
        dec_deg=place.get("dec"),
        incomplete=result.coverage.reason if job.final else None,
        notice=notice["id"] if notice else "none",
        took_s=round(took_s, 3),
    )
