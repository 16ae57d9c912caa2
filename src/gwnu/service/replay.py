"""Archived alerts and neutrinos through the engine, on a clock that jumps from one to the next."""

import bisect
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gwnu.formats.output.notice import Notice
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert, Message, Neutrino, Sample
from gwnu.model.result import Result
from gwnu.model.settings import Settings
from gwnu.model.times import DAY_S
from gwnu.search.search import Search
from gwnu.service.archive import Archived
from gwnu.service.engine import Engine
from gwnu.service.schedule import Progress
from gwnu.service.scorer import Scorer
from gwnu.service.store import Store


@dataclass(frozen=True)
class Outcome:
    """How one search of one superevent ended."""

    superevent_id: str
    shift_s: float
    result: Result | None
    notices: list[Notice]
    status: str  # "final", "retracted", or why there is no result


class Replay:
    def __init__(self, settings: Settings, search: Search, neutrinos: Sequence[Neutrino]) -> None:
        self._settings, self._scorer = settings, Scorer(search)
        self._neutrinos = sorted(neutrinos, key=lambda neutrino: neutrino.time_s)
        self._times = [neutrino.time_s for neutrino in self._neutrinos]

    def slides(self, gw_time_s: float, count: int) -> list[float]:
        """Shifts that bring `count` evenly spaced stretches of the list to the GW."""
        first, span = self._times[0], self._times[-1] - self._times[0]
        return [round(gw_time_s - first - span * (k + 0.5) / count, 3) for k in range(count)]

    def run(self, archived: Archived, shift_s: float) -> Iterator[Outcome]:
        """One superevent, against neutrinos `shift_s` later."""
        store = Store(None)
        engine = Engine(store, self._settings)
        sources = [source.name for source in self._settings.sources]
        for name in sources:
            store.heard.note(name, -math.inf, math.inf)
        results: dict[Sample, Result] = {}
        status = "no map"
        for now_s, message, data in sorted(self._timeline(archived, shift_s), key=lambda s: s[0]):
            if message:
                engine.receive([message], store.inputs.add("replay", "", data, now_s)[0], now_s)
            while job := engine.next_job(now_s, dict.fromkeys(sources, Progress(now_s, False))):
                event = None
                try:
                    event = self._scorer.prepared(store, job)
                    analysis = event.analyse(job.neutrinos, job.coverage)
                except InputError as error:
                    status = str(error)
                    engine.fail(job, status, now_s, bad_map=event is None)
                    continue
                engine.finish(job, analysis, now_s)
                if job.final:
                    results[job.series.sample] = analysis.result
                if analysis.tail_pending:
                    event.deepen()
                    engine.tail_ready(job, now_s)
        yield from _outcomes(store, archived.alerts[0][0], shift_s, results, status)
        store.db.close()

    def _timeline(
        self, archived: Archived, shift_s: float
    ) -> Iterator[tuple[float, Message | None, bytes]]:
        early_s, late_s = self._settings.search.priors.window_s
        if gw_times := archived.gw_times_s:
            # One more on each side, by which the engine judges coverage.
            first = bisect.bisect_left(self._times, min(gw_times) + early_s - shift_s)
            stop = bisect.bisect_right(self._times, max(gw_times) + late_s - shift_s)
            for neutrino in self._neutrinos[max(first - 1, 0) : stop + 1]:
                # Without a step, since these have been told apart already.
                moved = replace(neutrino, time_s=neutrino.time_s + shift_s, time_step_s=0)
                yield moved.time_s, moved, b""
        for alert, data in archived.alerts:
            yield alert.created_s, alert, data
        for listed in archived.lists:
            tracks = tuple(replace(each, time_s=each.time_s + shift_s) for each in listed.neutrinos)
            yield listed.created_s, replace(listed, neutrinos=tracks), b""
        for time_s in gw_times:  # when the final is due, and when any silence has shown itself
            yield time_s + late_s + self._settings.engine.grace_s, None, b""
            yield time_s + late_s + DAY_S, None, b""


def _outcomes(
    store: Store, alert: GwAlert, shift_s: float, results: dict[Sample, Result], status: str
) -> Iterator[Outcome]:
    event = store.events.touch(alert.superevent_id, alert.test, 0)
    notices = [json.loads(row["body"]) for row in store.outbox.notices(event.name)]
    if event.retracted or not results:
        status = "retracted" if event.retracted else status
        yield Outcome(alert.superevent_id, shift_s, None, notices, status)
        return
    for sample, result in sorted(results.items()):
        own = [notice for notice in notices if notice["sample"] == sample]
        yield Outcome(alert.superevent_id, shift_s, result, own, "final")
