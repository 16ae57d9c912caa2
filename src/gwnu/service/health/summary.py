"""Whether the daemon is alive, and whether it can hear."""

from dataclasses import dataclass

from gwnu.search.search import Search
from gwnu.service.health.drift import DetectorHealth, check_drift
from gwnu.service.health.readiness import MOCK_STALE_S, SourceHealth, check_readiness, mock_age_s
from gwnu.service.workers.base import Context
from gwnu.service.workers.calibrator import CalibrationWorker
from gwnu.service.workers.sink import SinkWorker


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
    calibration_progress: float | None  # from 0 to 1, while the daemon makes tables


def check_health(context: Context, search: Search, started_s: float) -> Health:
    store, now_s = context.store, context.clock.now()
    hearing = check_readiness(context)
    sinks = _sinks(context, now_s)
    starting = ["the daemon is starting"] * (not context.workers)
    stuck = [f"{worker.name} is stuck" for worker in context.workers if worker.stuck]
    scorers = (w for w in context.workers if w.error and w.kind == "scorer")
    deaf = [*starting, *hearing.blocking, *(f"{w.name}: {w.error}" for w in scorers)]
    detectors = list(check_drift(context, search.network().streams, now_s - started_s))
    calibrated = search.is_calibrated(context.settings.detectors)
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
        *(
            f"the tracks of {each.name} have parted from the model "
            f"in {' and '.join(each.parted_in)}"
            for each in detectors
            if each.parted_in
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
        calibration_progress=next(
            (w.progress for w in context.workers if isinstance(w, CalibrationWorker)), None
        ),
    )


def _sinks(context: Context, now_s: float) -> list[SinkHealth]:
    couriers = {w.label: w for w in context.workers if isinstance(w, SinkWorker)}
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
