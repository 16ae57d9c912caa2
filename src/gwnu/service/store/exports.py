"""What the store holds, as the rows of tables."""

import math
from collections.abc import Iterator

from gwnu.io.notices.result_json import read_result
from gwnu.io.timestamps import to_iso
from gwnu.model.events import Sample
from gwnu.model.times import iso
from gwnu.service.store import Store
from gwnu.service.store.neutrinos import REAL, TEST

RESULT_NAMES = (
    "superevent_id", "sample", "gw_time", "test", "significant", "retracted", "final", "scored",
    "record_number", "odds", "log10_odds", "p_value", "p_value_is_bound", "p_population", "far_hz",
    "neutrinos", "coincident", "ra_deg", "dec_deg", "area_90_deg2", "distance_mpc",
    "e_iso_limit_erg", "coverage_complete", "warnings", "model_version", "detectors_used",
)  # fmt: skip
NEUTRINO_NAMES = (
    "id", "time", "ra_deg", "dec_deg", "sigma_deg", "energy_gev", "signalness", "revision",
    "sample", "test", "detector",
)  # fmt: skip


def result_rows(store: Store) -> Iterator[tuple[object, ...]]:
    """The latest result of each search."""
    for row in store.results.latest():
        result, event = read_result(row["result"]), store.events.get(row["event"])
        if event is None:  # pruned meanwhile
            continue
        entry = store.ledger.entries(event.name).get(result.sample)
        coincident = sum(neutrino.coincident for neutrino in result.neutrinos)
        place = result.localisation if coincident else None
        yield (
            event.superevent_id, result.sample.value, result.gw_time, event.test, event.urgent,
            event.retracted, bool(row["final"]), iso(row["scored_s"]),
            entry and entry.record_number, result.odds, result.log10_odds, result.p_value,
            result.p_value_is_bound, result.p_population, result.far_hz,
            len(result.neutrinos), coincident,
            *(getattr(place, name, None) for name in RESULT_NAMES[17:21]),
            result.e_iso_limit_erg, result.coverage.complete, " ".join(result.warnings),
            result.model_version, " ".join(each.name for each in result.detectors if each.used),
        )  # fmt: skip


def neutrino_rows(store: Store) -> Iterator[tuple[object, ...]]:
    """Those that stand, under names that gwnu reads. IceCube's follow-up lists are left out."""
    for sample in (Sample.TRACKS, Sample.ALERTS):
        for scope in (REAL, TEST):
            for n in store.neutrinos.between(sample, scope, -math.inf, math.inf):
                yield (
                    n.id, to_iso(n.time_s), n.ra_deg, n.dec_deg, n.sigma_deg, n.energy_gev,
                    n.signalness, n.revision, sample.value, n.test, n.detector,
                )  # fmt: skip
