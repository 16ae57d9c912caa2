"""Whether the daemon is alive, and whether it can hear."""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy.special import pdtr, pdtrc

from gwnu.model.events import Sample
from gwnu.service.hearing import MOCK_STALE_S, SourceHealth, check_hearing, mock_age_s
from gwnu.service.workers.base import Context
from gwnu.service.workers.courier import Courier

_RATE_SPAN_S = 3 * 3600.0
_RATE_CHANCE = 1e-4


@dataclass(frozen=True)
class SinkHealth:
    name: str
    pending: int
    oldest_pending_s: float
    parked: int
    sent: int
    error: str | None
    configured: bool


@dataclass(frozen=True)
class DetectorHealth:
    name: str
    rate_hz: float | None  # None without a track stream, or too soon after the start
    expected_rate_hz: float
    rate_plausible: bool


@dataclass(frozen=True)
class Health:
    alive: bool  # every thread is making progress
    ready: bool  # and every source is heard, and the store takes writes
    problems: list[str]
    sources: list[SourceHealth]
    sinks: list[SinkHealth]
    detectors: list[DetectorHealth]
    neutrino_rate_hz: float | None  # of them all; None unless that of each is known
    expected_rate_hz: float
    rate_plausible: bool
    mock_age_s: float | None  # since a mock was scored; None where none is expected
    rejected_inputs: int
    set_aside: int
    calibrated: bool  # or else there is no far_hz


def check_health(context: Context, started_s: float, *, calibrated: bool) -> Health:
    store, now_s = context.store, context.clock.now()
    hearing = check_hearing(context)
    sinks = _sinks(context, now_s)
    starting = ["the daemon is starting"] * (not context.workers)
    stuck = [f"{worker.name} is stuck" for worker in context.workers if worker.stuck]
    scorers = (w for w in context.workers if w.error and w.kind == "scorer")
    deaf = [*starting, *hearing.deaf, *(f"{w.name}: {w.error}" for w in scorers)]
    detectors = list(_detectors(context, min(now_s - started_s, _RATE_SPAN_S)))
    rates_hz = [each.rate_hz for each in detectors if each.rate_hz is not None]
    mock_s = mock_age_s(context, started_s)
    set_aside = len(store.series.set_aside()) + len(store.events.unusable())
    others = [
        *hearing.others,
        *(
            f"{w.name}: {w.error}"
            for w in context.workers
            if w.error and w.kind not in ("source", "scorer")
        ),
        *(f"sink {sink.name} has parked notices" for sink in sinks if sink.parked),
        *(
            f"the neutrino rate{f' of {each.name}' * (len(detectors) > 1)} "
            "is not the configured one"
            for each in detectors
            if not each.rate_plausible
        ),
        *(["no mock has been scored for hours"] * ((mock_s or 0) > MOCK_STALE_S)),
        *(["no calibration fits the settings, so far_hz is unknown"] * (not calibrated)),
        *(["a search or a map is set aside"] * bool(set_aside)),
        *(
            f"sink {sink.name} has notices but is not configured"
            for sink in sinks
            if not sink.configured
        ),
    ]
    return Health(
        alive=not stuck,
        ready=not (stuck or deaf),
        problems=stuck + deaf + others,
        sources=hearing.sources,
        sinks=sinks,
        detectors=detectors,
        neutrino_rate_hz=sum(rates_hz) if len(rates_hz) == len(detectors) else None,
        expected_rate_hz=sum(each.expected_rate_hz for each in detectors),
        rate_plausible=all(each.rate_plausible for each in detectors),
        mock_age_s=mock_s,
        rejected_inputs=len(store.inputs.with_state("rejected")),
        set_aside=set_aside,
        calibrated=calibrated,
    )


def _sinks(context: Context, now_s: float) -> list[SinkHealth]:
    couriers = {w.label: w for w in context.workers if isinstance(w, Courier)}
    unsent, sinks = context.store.outbox.unsent(), []
    for name in dict.fromkeys([*couriers, *(row["sink"] for row in unsent)]):
        rows, courier = [row for row in unsent if row["sink"] == name], couriers.get(name)
        ages = [now_s - row["issued_s"] for row in rows if row["state"] == "pending"]
        sent, error = (
            (courier.sent, courier.error) if courier else (0, "no longer in the configuration")
        )
        waiting = len(ages), max(ages, default=0), len(rows) - len(ages)
        sinks.append(SinkHealth(name, *waiting, sent, error, configured=courier is not None))
    return sinks


def _detectors(context: Context, span_s: float) -> Iterator[DetectorHealth]:
    """The rate of each one's tracks lately, and whether chance and the seasons can explain it."""
    settings = context.settings
    stop_s, streaming = (
        context.clock.now() - settings.engine.grace_s,
        Sample.TRACKS in settings.standing_samples,
    )
    counts = context.store.neutrinos.counts(stop_s - span_s, stop_s)
    for name, expected_hz in settings.search.rates_hz.items():
        count, expected = counts[name], expected_hz * span_s
        if not streaming or expected < 5:
            yield DetectorHealth(name, None, expected_hz, True)
            continue
        chance = min(pdtr(count, 0.9 * expected), pdtrc(max(count - 1, 0), 1.1 * expected))
        yield DetectorHealth(name, count / span_s, expected_hz, bool(chance > _RATE_CHANCE))
