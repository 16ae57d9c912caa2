"""The work on one trigger. A task holds all that it needs, since its worker may be elsewhere."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from gwnu.calibration.mixture import exceedances
from gwnu.detectors.cache import Files, load_instruments
from gwnu.inputs import Candidate, candidate_of
from gwnu.model.events import Sample, Trigger
from gwnu.model.priors import SearchSettings
from gwnu.model.result import Population
from gwnu.model.skymap import Floats
from gwnu.search.population import Table
from gwnu.search.search import Search
from gwnu.search.trials import Plan
from gwnu.simulate.skymaps import random_map
from gwnu.version import METHOD_REVISION

# The mean of `exceedance` and its variance, by the name of each table.
Share = dict[str, Floats]


_BEARING = {"priors", "detectors", "km3net_signalness", "trials", "seed"}
_searches: dict[str, Search] = {}  # the last that this worker used


@dataclass(frozen=True)
class Task:
    subject: bytes | int  # an alert or map, or the number of a simulated trigger
    settings: SearchSettings
    files: Files

    @property
    def entropy(self) -> int:
        """Depends on the trigger alone, and not on where or when its task runs."""
        subject = self.subject if isinstance(self.subject, bytes) else b"%d" % self.subject
        return int.from_bytes(hashlib.sha256(subject).digest()[:8])

    @property
    def key(self) -> str:
        """Changes with anything that changes the share."""
        given = repr((METHOD_REVISION, self.entropy, self.model)).encode()
        return hashlib.sha256(given).hexdigest()[:24]

    @property
    def model(self) -> str:
        """A digest of all but the trigger."""
        settings = self.settings.model_dump_json(include=_BEARING).encode()
        return hashlib.sha256(settings + b"".join(self.files.values())).hexdigest()


def run(task: Task) -> Share:
    search = _search(task)
    rng = np.random.default_rng([task.settings.seed, task.entropy])
    candidate = candidate_of(task.subject) if isinstance(task.subject, bytes) else _simulated(rng)
    trigger = replace(candidate.trigger, significant=False, p_terrestrial=0.5, snr=None)
    each = max(task.settings.trials // 12, 16)
    plan = Plan(batches=4, singles=2 * each, pairs=each * 3 // 4, triplets=each // 4, stream=0)
    # Bursts are few, so a merger's map stands for one too, without its distances.
    views = [(replace(candidate.skymap, distmu_mpc=None, distsigma_mpc=None), [Population.BURST])]
    if candidate.skymap.distmu_mpc is not None:
        views.append((candidate.skymap, [Population.SIGNIFICANT, Population.LOW_SIGNIFICANCE]))
    share: Share = {}
    for skymap, populations in views:
        for network in (each for sample in Sample for each in search.networks(sample)):
            for mode in network.selection.modes:
                tables = [str(Table(each, mode, network.model_version)) for each in populations]
                if tables[0] in share:  # the paper's tracks without energies are the follow-up's
                    continue
                hypotheses, _ = search.hypotheses(trigger, skymap, network)
                found = exceedances(hypotheses, trigger.time_s, mode, populations, plan, rng)
                for table, batches in zip(tables, found, strict=True):
                    variance = batches.var(axis=0, ddof=1) / plan.batches
                    share[table] = np.stack([batches.mean(axis=0), variance])
    return share


def _search(task: Task) -> Search:
    if (search := _searches.get(task.model)) is None:
        search = Search(task.settings, load_instruments(task.settings, task.files))
        _searches.clear()
        _searches[task.model] = search
    return search


def _simulated(rng: np.random.Generator) -> Candidate:
    """Distances spread about 1 Gpc, roughly as LVK's alerts are."""
    skymap = random_map(rng, distance_mpc=10 ** np.clip(rng.normal(3, 0.45), 1.5, 3.9))
    return Candidate(Trigger(1.7e9 + rng.uniform(0, 86_400), ("H1", "L1")), skymap, None)
