"""Reads the good runs of each detector from files."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from gwnu.io.neutrinos.run_lists import read_runs
from gwnu.io.paths import files_in, split_detector_prefix
from gwnu.io.tables.options import TableOptions
from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.errors import InputError, located
from gwnu.model.events import Sample
from gwnu.model.good_runs import GoodRuns


def read_uptime(
    paths: Iterable[Path], registry: DetectorRegistry, options: TableOptions | None = None
) -> dict[str, GoodRuns]:
    """Return each detector's good runs, combined from all of its files.

    A path may be a folder, and may be given as DETECTOR=PATH. A detector without files is left out.
    """
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for stated_detector, path in map(split_detector_prefix, paths):
        with located(path):
            if not stated_detector and len(registry.tracks) > 1:
                raise InputError(
                    "say whose good runs these are, as DETECTOR=FILE", code="detector-not-stated"
                )
            detector = registry.detector_of(stated_detector or None, Sample.TRACKS)
            if not (files := [*files_in([path])]):
                raise InputError("the folder holds no file", code="empty-folder")
        for file in files:
            with located(file):
                spans[detector] += read_runs(file, options)
    return {detector: GoodRuns(detector_spans) for detector, detector_spans in spans.items()}
