"""The work on one trigger. A task holds all that it needs, since its worker may be elsewhere."""

import functools
import hashlib
from dataclasses import dataclass, replace

import numpy as np

from gwnu.calibration.mixture import exceedances
from gwnu.detectors.cache import detectors_of
from gwnu.inputs import Candidate, candidate_of
from gwnu.model.events import Sample, Trigger
from gwnu.model.priors import Priors, SearchSettings
from gwnu.model.result import Population
from gwnu.model.skymap import Floats
from gwnu.search.search import Search
from gwnu.search.streams import Mode
from gwnu.search.trials import Plan
from gwnu.simulate.skymaps import random_map
from gwnu.version import METHOD_REVISION

# The mean of `exceedance` and its variance, by "population.mode".
Share = dict[str, Floats]


@dataclass(frozen=True)
class Task:
    subject: bytes | int  # an alert or map, or the number of a simulated trigger
    priors: Priors
    detector_file: bytes
    trials: int
    seed: int

    @property
    def entropy(self) -> int:
        """Depends on the trigger alone, and not on where or when its task runs."""
        subject = self.subject if isinstance(self.subject, bytes) else b"%d" % self.subject
        return int.from_bytes(hashlib.sha256(subject).digest()[:8])

    @property
    def key(self) -> str:
        """Changes with anything that changes the share."""
        given = METHOD_REVISION, self.entropy, self.priors.model_dump_json(), self.trials, self.seed
        return hashlib.sha256(repr(given).encode() + self.detector_file).hexdigest()[:24]


def run(task: Task) -> Share:
    search = _search(task.priors, task.detector_file)
    rng = np.random.default_rng([task.seed, task.entropy])
    candidate = candidate_of(task.subject) if isinstance(task.subject, bytes) else _simulated(rng)
    trigger = replace(candidate.trigger, significant=False, p_terrestrial=0.5, snr=None)
    each = max(task.trials // 12, 16)
    plan = Plan(batches=4, singles=2 * each, pairs=each * 3 // 4, triplets=each // 4, stream=0)
    # Bursts are few, so a merger's map stands for one too, without its distances.
    views = [(replace(candidate.skymap, distmu_mpc=None, distsigma_mpc=None), [Population.BURST])]
    if candidate.skymap.distmu_mpc is not None:
        views.append((candidate.skymap, [Population.SIGNIFICANT, Population.LOW_SIGNIFICANCE]))
    share = {}
    for skymap, populations in views:
        for mode in Mode:
            sample = Sample.ALERTS if mode is Mode.SIGNALNESS else Sample.TRACKS
            hypotheses, _ = search.hypotheses(trigger, skymap, sample)
            found = exceedances(search, hypotheses, mode, populations, plan, rng)
            for population, batches in zip(populations, found, strict=True):
                variance = batches.var(axis=0, ddof=1) / plan.batches
                share[f"{population}.{mode}"] = np.stack([batches.mean(axis=0), variance])
    return share


@functools.lru_cache(maxsize=1)
def _search(priors: Priors, detector_file: bytes) -> Search:
    return Search(SearchSettings(priors=priors), detectors_of(detector_file, priors))


def _simulated(rng: np.random.Generator) -> Candidate:
    """Distances spread about 1 Gpc, roughly as LVK's alerts are."""
    skymap = random_map(rng, distance_mpc=10 ** np.clip(rng.normal(3, 0.45), 1.5, 3.9))
    return Candidate(Trigger(1.7e9 + rng.uniform(0, 86_400), ("H1", "L1")), skymap, None)
