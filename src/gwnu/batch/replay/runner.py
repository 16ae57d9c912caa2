"""Replays archived alerts and neutrinos through the daemon's engine, on a simulated clock.

A feed is one detector's neutrinos of one sample, such as IceCube's tracks or its public alerts.
"""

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
from gwnu.observation.rates import RATE_SPAN_S
from gwnu.search.search import Search
from gwnu.service.engine.schedule import SourceProgress
from gwnu.service.engine.scorer import Scorer
from gwnu.service.engine.state_machine import Engine
from gwnu.service.store import Store
from gwnu.settings.daemon import Settings

_TIME = attrgetter("time_s")

# A time on the simulated clock, the messages that arrive then, and the raw bytes of an alert.
_Step = tuple[float, Sequence[Message], bytes]


@dataclass(frozen=True)
class ReplayOutcome:
    """The final state of one superevent's search in one neutrino sample."""

    superevent_id: str
    shift_s: float  # the time slide that was added to the neutrinos' times
    result: Result | None
    notices: list[Notice]
    status: str  # "final", "retracted", or why there is no result


class Replay:
    """A runner that replays any superevent against one fixed set of neutrinos."""

    def __init__(self, settings: Settings, search: Search, neutrinos: Sequence[Neutrino]) -> None:
        self._settings = settings
        self._scorer = Scorer(search)
        self._feeds: dict[Feed, list[Neutrino]] = defaultdict(list)
        for neutrino in sorted(neutrinos, key=_TIME):
            self._feeds[Feed(neutrino.sample, neutrino.detector)].append(neutrino)
        self._sites = {
            feed: search.network(feed.sample, [feed.detector]).detectors[0].site
            for feed in self._feeds
        }

    def time_slides(self, gw_time_s: float, count: int) -> list[float]:
        """Return `count` shifts, in seconds, to add to the neutrinos' times.

        Each moves a different moment of the neutrino data onto the GW's time. Those moments are
        evenly spaced between the first neutrino and the last.
        """
        first_s = min(neutrinos[0].time_s for neutrinos in self._feeds.values())
        span_s = max(neutrinos[-1].time_s for neutrinos in self._feeds.values()) - first_s
        return [round(gw_time_s - first_s - span_s * (k + 0.5) / count, 3) for k in range(count)]

    def run(self, archived: ArchivedEvent, shift_s: float) -> Iterator[ReplayOutcome]:
        """Replay one superevent on a new in-memory store, with neutrinos delayed by `shift_s`."""
        store = Store(None)
        engine = Engine(store, self._settings)
        sources = [source.name for source in self._settings.sources]
        # Treat every source of public alerts as having been up at all times.
        for name, detector in product(sources, self._settings.detectors_of(Sample.ALERTS)):
            store.uptime.record_uptime(name, detector, -math.inf, math.inf)
        results: dict[Sample, Result] = {}
        status = "no map"
        steps = sorted(self._steps(archived, shift_s), key=lambda step: step[0])
        for now_s, messages, data in steps:
            if messages:
                engine.receive(messages, store.inputs.add("replay", "", data, now_s)[0], now_s)
            progress = dict.fromkeys(sources, SourceProgress(now_s, False))
            while job := engine.next_job(now_s, progress):
                event = None
                try:
                    event = self._scorer.prepared_search(store, job)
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

    def _steps(self, archived: ArchivedEvent, shift_s: float) -> Iterator[_Step]:
        """Yield everything that the engine receives for one superevent, in no particular order."""
        early_s, late_s = self._settings.search.priors.window_s
        gw_times = archived.gw_times_s
        if gw_times:
            start_s = min(gw_times) + early_s - shift_s
            stop_s = max(gw_times) + late_s - shift_s
            for feed in self._feeds:
                yield from self._neutrino_steps(feed, start_s, stop_s, shift_s)
        for alert, data in archived.alerts:
            yield alert.created_s, [alert], data
        for track_list in archived.lists:
            tracks = tuple(
                replace(track, time_s=track.time_s + shift_s) for track in track_list.neutrinos
            )
            yield track_list.created_s, [replace(track_list, neutrinos=tracks)], b""
        for time_s in gw_times:
            # Advance the clock to when the final notice is due, and then by a day, which is long
            # enough for a silent feed to count as down.
            yield time_s + late_s + self._settings.engine.grace_s, [], b""
            yield time_s + late_s + DAY_S, [], b""

    def _neutrino_steps(
        self, feed: Feed, start_s: float, stop_s: float, shift_s: float
    ) -> Iterator[_Step]:
        """Yield one feed's shifted neutrinos: those in the window, and those that give its rate.

        `start_s` and `stop_s` are the window's ends, in the neutrinos' original times.
        """
        neutrinos = self._feeds[feed]
        # Take one more neutrino on each side, from which the engine determines coverage.
        first = max(bisect.bisect_left(neutrinos, start_s - RATE_SPAN_S, key=_TIME) - 1, 0)
        first_in_window = bisect.bisect_left(neutrinos, start_s, key=_TIME)
        stop = bisect.bisect_right(neutrinos, stop_s, key=_TIME) + 1
        moved = [
            # Duplicates are already removed. A time step of 0 stops the engine from merging more.
            replace(shifted(neutrino, shift_s, self._sites[feed]), time_step_s=0)
            for neutrino in neutrinos[first:stop]
        ]
        # The neutrinos before the window only measure the rate, so they arrive in one step.
        if earlier := moved[: first_in_window - first]:
            yield earlier[-1].time_s, earlier, b""
        for neutrino in moved[first_in_window - first :]:
            yield neutrino.time_s, [neutrino], b""


def shifted(neutrino: Neutrino, shift_s: float, site: Site) -> Neutrino:
    """Return the neutrino delayed by `shift_s`, at the same altitude above the site's horizon.

    The background depends on altitude, so the right ascension must follow the Earth's rotation.
    """
    time_s = neutrino.time_s + shift_s
    turn_deg = 0.0
    if site.sky_rotates:
        turn_deg = math.degrees(sidereal_rad(time_s) - sidereal_rad(neutrino.time_s))
    return replace(neutrino, time_s=time_s, ra_deg=(neutrino.ra_deg + turn_deg) % 360)


def _outcomes(
    store: Store, alert: GwAlert, shift_s: float, results: dict[Sample, Result], status: str
) -> Iterator[ReplayOutcome]:
    """Yield an outcome for each sample with a final result, or one that says why there is none.

    A retracted superevent gives one outcome without a result, even if it had been scored.
    """
    event = store.events.touch(alert.superevent_id, alert.test, 0)
    notices = [json.loads(row["body"]) for row in store.outbox.notices(event.name)]
    if event.retracted or not results:
        status = "retracted" if event.retracted else status
        yield ReplayOutcome(alert.superevent_id, shift_s, None, notices, status)
        return
    for sample, result in sorted(results.items()):
        sample_notices = [notice for notice in notices if notice["sample"] == sample]
        yield ReplayOutcome(alert.superevent_id, shift_s, result, sample_notices, "final")
