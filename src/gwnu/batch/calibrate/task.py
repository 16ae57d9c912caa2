"""The work on one trigger. A task holds all that it needs, since its worker may be elsewhere."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from gwnu.batch.calibrate.candidates import SimulatedTrigger
from gwnu.batch.calibrate.mixture import survival_estimates
from gwnu.batch.jobs.search_spec import SearchSpec
from gwnu.io.gw.candidate import Candidate, candidate_of
from gwnu.model.events import Sample
from gwnu.model.result import Population
from gwnu.model.skymap import Floats
from gwnu.search.significance.population import CalibrationKey
from gwnu.search.significance.trials import TrialPlan
from gwnu.simulate.triggers import simulated_trigger
from gwnu.version import METHOD_REVISION

# The mean of `exceedance` and its variance, by table; and the WEIGHTS of its trigger.
Contribution = dict[str, Floats]
WEIGHTS = "weights"


@dataclass(frozen=True)
class CalibrationTask:
    candidate: bytes | SimulatedTrigger  # the bytes of an alert or a map
    spec: SearchSpec
    models: tuple[str, ...] = ()  # the only ones wanted, as `Table.model` names them

    @property
    def entropy(self) -> int:
        """Depends on the trigger alone, and not on where or when its task runs."""
        subject = (
            self.candidate if isinstance(self.candidate, bytes) else b"%d of %d" % self.candidate
        )
        return int.from_bytes(hashlib.sha256(subject).digest()[:8])

    @property
    def key(self) -> str:
        """Changes with anything that changes the share."""
        given = repr((METHOD_REVISION, self.entropy, self.spec.digest, self.models)).encode()
        return hashlib.sha256(given).hexdigest()[:24]

    @property
    def size_bytes(self) -> int:
        return len(self.candidate)


def run(task: CalibrationTask) -> Contribution:
    search = task.spec.search()
    rng = np.random.default_rng([task.spec.settings.seed, task.entropy])
    if isinstance(task.candidate, bytes):
        candidate, weights = candidate_of(task.candidate), (1.0, 1.0)
    else:
        made_up, skymap, weights = simulated_trigger(
            *task.candidate, search.instruments.antenna_power, rng
        )
        candidate = Candidate(made_up, skymap, None)
    trigger = replace(candidate.trigger, significant=False, p_terrestrial=0.5, snr=None)
    each = max(task.spec.settings.trials // 12, 16)
    plan = TrialPlan(batches=4, singles=2 * each, pairs=each * 3 // 4, triplets=each // 4, stream=0)
    # Bursts are few, so a merger's map stands for one too, without its distances.
    views = [(replace(candidate.skymap, distmu_mpc=None, distsigma_mpc=None), [Population.BURST])]
    if candidate.skymap.distmu_mpc is not None:
        views.append((candidate.skymap, [Population.SIGNIFICANT, Population.LOW_SIGNIFICANCE]))
    share: Contribution = {WEIGHTS: np.array(weights)}
    for skymap, populations in views:
        for network in (each for sample in Sample for each in search.networks(sample)):
            for mode in network.selection.energy_terms:
                tables = [
                    str(CalibrationKey(each, mode, network.model_version)) for each in populations
                ]
                if tables[0] in share:  # the paper's tracks without energies are the follow-up's
                    continue
                if task.models and network.model(mode) not in task.models:
                    continue
                hypotheses, _ = search.hypotheses(trigger, skymap, network)
                found = survival_estimates(hypotheses, trigger.time_s, mode, populations, plan, rng)
                for table, batches in zip(tables, found, strict=True):
                    variance = batches.var(axis=0, ddof=1) / plan.batches
                    share[table] = np.stack([batches.mean(axis=0), variance])
    return share
