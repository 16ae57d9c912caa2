"""The workers that score the engine's jobs, and that run further trials in the background."""

import sqlite3
import time
from collections import deque
from functools import partial
from typing import NamedTuple

from gwnu.io.notices.notice import Notice, approval_of
from gwnu.model.errors import InputError
from gwnu.model.result import Result
from gwnu.search.analysis import EventSearch
from gwnu.search.event_trials import EventTrials
from gwnu.search.seasons import Seasons
from gwnu.service.engine.jobs import Job
from gwnu.service.engine.scorer import Scorer
from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker, error_code

_IDLE_S = 0.1  # the wait between polls; no message announces that a final result is due
_GIVE_WAY_S = 1.0  # the longest that other work waits at a time for a significant event's scoring


def _give_way(context: Context) -> None:
    """Wait while a significant event is scored.

    A low priority is not enough, since all threads share Python's global lock.
    """
    if context.urgent_scoring.acquire(timeout=_GIVE_WAY_S):
        context.urgent_scoring.release()


class _TailRequest(NamedTuple):
    """Tail trials that a job waits for, and what is needed to score it again afterwards."""

    job: Job
    trials: EventTrials
    event: EventSearch
    scorer: Scorer


class TrialsWorker(Worker):
    """The worker that runs the background trials that an event's first result does not wait for.

    Quick trials are the ordinary ones, from which a p-value is first computed. They are run here in
    advance, for the next neutrino. Tail trials are further ones that resolve small p-values.
    """

    kind = "trials"
    background = True
    longest_step_s = 3600.0  # tail trials take ten times as long as a score, at a low priority
    wait_at_shutdown = False  # unfinished trials are requested again at the next start

    def __init__(self, context: Context) -> None:
        super().__init__(context, "")
        self._tail_requests: dict[tuple[str, str], _TailRequest] = {}
        self._quick_queue: deque[EventTrials] = deque(maxlen=3)

    def request_quick(self, trials: EventTrials) -> None:
        """Queue an event's quick trials, so that they are ready when a neutrino needs them.

        Only the three latest requests are kept.
        """
        self._quick_queue.append(trials)
        self.wake_up.set()

    def request_tail(
        self, job: Job, trials: EventTrials, event: EventSearch, scorer: Scorer
    ) -> None:
        """Queue a job's tail trials, replacing any queued for the same event and sample."""
        self._tail_requests[job.event.name, job.series.sample] = _TailRequest(
            job, trials, event, scorer
        )
        self.wake_up.set()

    def step(self) -> float:
        """Run the most urgent tail trials, or else the most recently requested quick trials.

        After tail trials, the engine is told to score their job again.
        """
        if not (requests := self._tail_requests.copy()):
            if not self._quick_queue:
                return 10
            self._quick_queue.pop().run_quick()
            return 0
        most_urgent = max(requests, key=lambda key: requests[key].job.event.urgent)
        job, trials, event, scorer = self._tail_requests.pop(most_urgent)
        trials.run_tail(partial(_give_way, self.context))
        scorer.cache_search(job, event)
        self.retry_write(lambda: self.context.engine.tail_ready(job, self.context.clock.now()))
        self.context.wake("scorer")
        self.clear_error()
        return 0


class ScoringWorker(Worker):
    """A worker that scores jobs from the engine.

    There are two. The `urgent` one takes only significant events that are not tests, so that these
    never wait behind the others. The other gives way to it.
    """

    kind = "scorer"
    longest_step_s = 600.0  # a score with all its trials takes a minute or more on a slow host

    def __init__(
        self, context: Context, seasons: Seasons, trials_worker: TrialsWorker, *, urgent: bool
    ) -> None:
        super().__init__(context, "significant" if urgent else "other")
        self.background = not urgent
        self._urgent = urgent
        self._trials_worker = trials_worker
        self._scorer = Scorer(seasons)
        self._quick_queue: deque[EventTrials] = deque(maxlen=3)

    def step(self) -> float:
        """Score the next job. If there is none, hand the queued quick trials to their worker."""
        context = self.context
        job = context.engine.next_job(context.clock.now(), context.progress, urgent=self._urgent)
        if job:
            with context.urgent_scoring if self._urgent else context.other_scoring:
                self._score(job)
        else:
            while self._quick_queue:
                self._trials_worker.request_quick(self._quick_queue.popleft())
        self.clear_error()
        return 0 if job else _IDLE_S

    def _score(self, job: Job) -> None:
        """Analyse a job, store its result and any notice, and queue the trials it still needs."""
        context = self.context
        started = time.monotonic()
        event = None  # stays None if the sky map cannot be prepared
        try:
            event, observation = self.retry_write(lambda: self._scorer.prepare(context.store, job))
            if not self._urgent:
                _give_way(context)  # By now the urgent worker has any job that came with this one.
            analysis = event.analyse(observation)
            make_snapshot = partial(self._scorer.snapshot, job, observation, analysis)
            notice = self.retry_write(
                lambda: context.engine.finish(job, analysis, context.clock.now(), make_snapshot)
            )
        except sqlite3.OperationalError:
            raise  # `retry_write` gives up only when the daemon is stopping
        except Exception as error:
            self._record_failure(
                job, error, bad_map=event is None and isinstance(error, InputError)
            )
            return
        context.wake("sink")
        _log_result(job, analysis.result, notice, time.monotonic() - started)
        if analysis.tail_pending:
            self._trials_worker.request_tail(job, analysis.trials, event, self._scorer)
        elif (self._urgent or not job.final) and context.settings.search.trials:
            self._quick_queue.append(analysis.trials)

    def _record_failure(self, job: Job, error: Exception, *, bad_map: bool) -> None:
        """Tell the engine that a job failed, and log what the engine decides to do about it."""
        context = self.context
        expected = isinstance(error, InputError)
        cause = context.redact(error if expected else repr(error))
        outcome = self.retry_write(
            lambda: context.engine.fail(job, cause, context.clock.now(), bad_map=bad_map)
        )
        log.error(
            "not scored",
            superevent=job.event.superevent_id,
            sample=job.series.sample.value,
            error=cause,
            code=error_code(error),
            outcome=outcome,
            kept_as=job.alerts.of_map.input,
            exc_info=None if expected else error,
        )


def _log_result(job: Job, result: Result, notice: Notice | None, took_s: float) -> None:
    """Log a result: at info level if it is the first or has a notice, and otherwise at debug."""
    direction = notice.get("most_probable_direction", {}) if notice else {}
    # Every neutrino in the window scores the event again, and most change nothing.
    write_log = log.info if notice or not job.series.scored else log.debug
    p_value_key = "p_value_below" if result.p_value_is_bound else "p_value"
    write_log(
        "result",
        superevent=job.event.superevent_id,
        sample=result.sample.value,
        stage="final" if job.final else "provisional",
        neutrinos=len(result.neutrinos),
        odds=result.odds,
        **{p_value_key: result.p_value},
        far_hz=result.far_hz,
        ra_deg=direction.get("ra"),
        dec_deg=direction.get("dec"),
        incomplete=result.coverage.reason if job.final else None,
        notice=notice["id"] if notice else "none",
        approval=approval_of(notice) if notice else None,
        took_s=round(took_s, 3),
    )
