"""Archived alerts and neutrinos through the engine, on a clock that jumps from one to the next."""

import bisect
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter

from gwnu.batch.replay.archive import ArchivedEvent
from gwnu.io.notices.notice import Notice
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert, Message, Neutrino, Sample
from gwnu.model.result import Result
from gwnu.model.site import Site, sidereal_rad
from gwnu.model.times import DAY_S
from gwnu.model.topics import Feed
from gwnu.observation.rates import SPAN_S
from gwnu.search.search import Search
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.engine.scorer import Scorer
from gwnu.service.engine.state_machine import Engine
from gwnu.service.store import Store
from gwnu.settings.daemon import Settings

_TIME = attrgetter("time_s")


@dataclass(frozen=True)
class ReplayOutcome:
    """How one search of one superevent ended."""

    superevent_id: str
    shift_s: float
    result: Result | None
    notices: list[Notice]
    status: str  # "final", "retracted", or why there is no result


class Replay:
    def __init__(self, settings: Settings, search: Search, neutrinos: Sequence[Neutrino]) -> None:
        self._settings, self._scorer = settings, Scorer(search)
        self._feeds: dict[Feed, list[Neutrino]] = defaultdict(list)
        for neutrino in sorted(neutrinos, key=_TIME):
            self._feeds[Feed(neutrino.sample, neutrino.detector)].append(neutrino)
        self._sites = {
            feed: search.network(feed.sample, [feed.detector]).detectors[0].site
            for feed in self._feeds
        }

    def slides(self, gw_time_s: float, count: int) -> list[float]:
        """Shifts that bring `count` evenly spaced stretches of the list to the GW."""
        first = min(each[0].time_s for each in self._feeds.values())
        span = max(each[-1].time_s for each in self._feeds.values()) - first
        return [round(gw_time_s - first - span * (k + 0.5) / count, 3) for k in range(count)]

    def run(self, archived: ArchivedEvent, shift_s: float) -> Iterator[ReplayOutcome]:
        """One superevent, against neutrinos `shift_s` later."""
        store = Store(None)
        engine = Engine(store, self._settings)
        sources = [source.name for source in self._settings.sources]
        for name, detector in product(sources, self._settings.detectors_of(Sample.ALERTS)):
            store.uptime.record_uptime(name, detector, -math.inf, math.inf)
        results: dict[Sample, Result] = {}
        status = "no map"
        for now_s, messages, data in sorted(self._timeline(archived, shift_s), key=lambda s: s[0]):
            if messages:
                engine.receive(messages, store.inputs.add("replay", "", data, now_s)[0], now_s)
            while job := engine.next_job(
                now_s, dict.fromkeys(sources, SourceProgress(now_s, False))
            ):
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
                    analysis.trials.run_tail()
                    engine.tail_ready(job, now_s)
        yield from _outcomes(store, archived.alerts[0][0], shift_s, results, status)
        store.db.close()

    def _timeline(
        self, archived: ArchivedEvent, shift_s: float
    ) -> Iterator[tuple[float, Sequence[Message], bytes]]:
        early_s, late_s = self._settings.search.priors.window_s
        gw_times = archived.gw_times_s
        for feed, neutrinos in self._feeds.items() if gw_times else ():
            start_s, stop_s = min(gw_times) + early_s - shift_s, max(gw_times) + late_s - shift_s
            first, inside = (
                bisect.bisect_left(neutrinos, each, key=_TIME)
                for each in (start_s - SPAN_S, start_s)
            )
            # One more on each side, by which the engine judges coverage.
            first, stop = max(first - 1, 0), bisect.bisect_right(neutrinos, stop_s, key=_TIME) + 1
            moved = [
                # Without a step, since these have been told apart already.
                replace(shifted(each, shift_s, self._sites[feed]), time_step_s=0)
                for each in neutrinos[first:stop]
            ]
            if earlier := moved[: inside - first]:  # which show the rate
                yield earlier[-1].time_s, earlier, b""
            yield from ((each.time_s, [each], b"") for each in moved[inside - first :])
        for alert, data in archived.alerts:
            yield alert.created_s, [alert], data
        for listed in archived.lists:
            tracks = tuple(replace(each, time_s=each.time_s + shift_s) for each in listed.neutrinos)
            yield listed.created_s, [replace(listed, neutrinos=tracks)], b""
        for time_s in gw_times:  # when the final is due, and when any silence has shown itself
            yield time_s + late_s + self._settings.engine.grace_s, [], b""
            yield time_s + late_s + DAY_S, [], b""


def shifted(neutrino: Neutrino, shift_s: float, site: Site) -> Neutrino:
    """At another time, from the same altitude: or else it would no longer be background."""
    time_s, turn_deg = neutrino.time_s + shift_s, 0.0
    if site.turns:
        turn_deg = math.degrees(sidereal_rad(time_s) - sidereal_rad(neutrino.time_s))
    return replace(neutrino, time_s=time_s, ra_deg=(neutrino.ra_deg + turn_deg) % 360)


def _outcomes(
    store: Store, alert: GwAlert, shift_s: float, results: dict[Sample, Result], status: str
) -> Iterator[ReplayOutcome]:
    event = store.events.touch(alert.superevent_id, alert.test, 0)
    notices = [json.loads(row["body"]) for row in store.outbox.notices(event.name)]
    if event.retracted or not results:
        status = "retracted" if event.retracted else status
        yield ReplayOutcome(alert.superevent_id, shift_s, None, notices, status)
        return
    for sample, result in sorted(results.items()):
        own = [notice for notice in notices if notice["sample"] == sample]
        yield ReplayOutcome(alert.superevent_id, shift_s, result, own, "final")
