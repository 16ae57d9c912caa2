"""Runs the calibration trials of one GW trigger."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from gwnu.batch.calibrate.candidates import SimulatedTrigger
from gwnu.batch.calibrate.mixture import survival_estimates
from gwnu.batch.jobs.search_spec import SearchSpec
from gwnu.io.gw.candidate import parse_candidate
from gwnu.model.events import Sample
from gwnu.model.result import Population
from gwnu.model.skymap import Floats, SkyMap
from gwnu.observation.map_choice import Candidate
from gwnu.search.significance.plan import TrialPlan
from gwnu.search.significance.population import CalibrationKey
from gwnu.simulate.triggers import simulated_trigger
from gwnu.version import METHOD_REVISION

# One trigger's result. Each table's name maps to the survival function of the odds and its
# variance, with shape [2, odds grid]. The key WEIGHTS maps to the trigger's two importance
# weights, for its area and its distance.
Contribution = dict[str, Floats]
WEIGHTS = "weights"


@dataclass(frozen=True)
class CalibrationTask:
    """All that is needed to calibrate on one trigger, since the worker may be on another host."""

    candidate: bytes | SimulatedTrigger  # the bytes of an alert or a map
    spec: SearchSpec
    models: tuple[str, ...] = ()  # values of `CalibrationKey.model`; empty means all

    @property
    def entropy(self) -> int:
        """A random seed that depends only on the trigger, not on where or when the task runs."""
        if isinstance(self.candidate, bytes):
            identity = self.candidate
        else:
            identity = b"%d of %d" % self.candidate
        return int.from_bytes(hashlib.sha256(identity).digest()[:8])

    @property
    def key(self) -> str:
        """A digest of everything that affects the task's result."""
        inputs = repr((METHOD_REVISION, self.entropy, self.spec.digest, self.models)).encode()
        return hashlib.sha256(inputs).hexdigest()[:24]

    @property
    def size_bytes(self) -> int:
        """The size of the alert or map that the task holds; negligible for a simulated trigger."""
        return len(self.candidate)


def run(task: CalibrationTask) -> Contribution:
    """Return one trigger's contribution to every calibration table that the task asks for."""
    search = task.spec.search()
    rng = np.random.default_rng([task.spec.settings.seed, task.entropy])
    if isinstance(task.candidate, bytes):
        candidate = parse_candidate(task.candidate)
        weights = (1.0, 1.0)
    else:
        simulated, skymap, weights = simulated_trigger(
            *task.candidate, search.instruments.antenna_power, rng
        )
        candidate = Candidate(simulated, skymap, None)
    # Any K > 0 makes the trials compute C. Each stratum of a population then applies its own K.
    trigger = replace(candidate.trigger, significant=False, p_terrestrial=0.5, snr=None)
    scale = max(task.spec.settings.trials // 12, 16)
    plan = TrialPlan(
        batches=4, singles=2 * scale, pairs=scale * 3 // 4, triplets=scale // 4, stream=0
    )
    networks = [network for sample in Sample for network in search.networks(sample)]
    contribution: Contribution = {WEIGHTS: np.array(weights)}
    for skymap, populations in _maps_with_populations(candidate.skymap):
        for network in networks:
            for energy_term in network.selection.energy_terms:
                tables = [
                    str(CalibrationKey(population, energy_term, network.model_version))
                    for population in populations
                ]
                # Two samples can share a table: the default IceCube tracks without energies have
                # the same model as IceCube's follow-up lists.
                if tables[0] in contribution:
                    continue
                if task.models and network.model(energy_term) not in task.models:
                    continue
                hypotheses, _ = search.hypotheses(trigger, skymap, network)
                estimates = survival_estimates(
                    hypotheses, trigger.time_s, energy_term, populations, plan, rng
                )
                for table, batches in zip(tables, estimates, strict=True):
                    variance = batches.var(axis=0, ddof=1) / plan.batches
                    contribution[table] = np.stack([batches.mean(axis=0), variance])
    return contribution


def _maps_with_populations(skymap: SkyMap) -> list[tuple[SkyMap, list[Population]]]:
    """Return the versions of a map to run trials on, each with the populations it calibrates."""
    # Few burst maps exist, so a merger's map also serves as one, with its distances removed.
    maps = [(replace(skymap, distmu_mpc=None, distsigma_mpc=None), [Population.BURST])]
    if skymap.distmu_mpc is not None:
        maps.append((skymap, [Population.SIGNIFICANT, Population.LOW_SIGNIFICANCE]))
    return maps
