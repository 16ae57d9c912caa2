"""The good runs of each detector, from files."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from gwnu.disk import read_file
from gwnu.io.neutrinos.run_lists import read_runs
from gwnu.io.paths import files_in, with_detector
from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.errors import InputError, located
from gwnu.model.events import Sample
from gwnu.model.good_runs import GoodRuns


def read_uptime(paths: Iterable[Path], registry: DetectorRegistry) -> dict[str, GoodRuns]:
    """A detector's files add up. One that has none is not in the answer."""
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for said, path in map(with_detector, paths):
        with located(path):
            if not said and len(registry.tracks) > 1:
                raise InputError("say whose good runs these are, as DETECTOR=FILE")
            detector = registry.detector_of(said or None, Sample.TRACKS)
            if not (files := [*files_in([path])]):
                raise InputError("the folder holds no file")
        for file in files:
            with located(file):
                spans[detector] += read_runs(read_file(file))
    return {detector: GoodRuns(each) for detector, each in spans.items()}
