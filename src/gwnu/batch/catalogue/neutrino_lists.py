"""Reads neutrino lists of any size for a catalogue search."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from gwnu.io.neutrinos.loading import (
    read_chunks,
    require_one_sample,
    sources_label,
    split_records_and_track_lists,
)
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.codes import with_code
from gwnu.model.errors import InputError, located
from gwnu.model.events import Message, Neutrino, Record, Sample, notes_of
from gwnu.model.good_runs import GoodRuns
from gwnu.model.skymap import Floats
from gwnu.observation.archive_livetime import ArrivalTimes
from gwnu.observation.duplicates import MAX_DUPLICATE_OFFSET_S, distinct_neutrinos

_FOLLOWUP_ERROR = (
    "IceCube's follow-up lists are pre-selected; give them to `gwnu score` or `gwnu replay`"
)


class NeutrinoLists:
    """The neutrinos near any of a catalogue's GWs, and the arrival times of all neutrinos.

    The lists are read in chunks. Neutrinos far from every GW keep only their times, which give the
    livetime and the rate.
    """

    def __init__(
        self, sources: Sequence[Any], column_mapping: ColumnMapping, uptime: Mapping[str, GoodRuns],
        gw_times_s: Sequence[float], half_window_s: float, show_progress: Callable[[float], None],
        *, with_tests: bool,
    ) -> None:  # fmt: skip
        """Read all the `sources`, which are neutrino files, tables or records.

        Each GW's search window lies within `half_window_s` of its time. `show_progress` receives
        the fraction that has been read. Test neutrinos are kept only if `with_tests` is set.
        """
        # The infinite time gives every neutrino a next GW.
        self._gw_times_s = np.sort([*gw_times_s, np.inf])
        self._half_window_s = half_window_s + MAX_DUPLICATE_OFFSET_S
        self._with_tests = with_tests
        self._kept: list[Record] = []
        self._times: dict[str, list[Floats]] = defaultdict(list)
        self._samples: set[Sample] = set()
        self.warnings: list[str] = []
        for chunk in read_chunks(sources, column_mapping):
            with located(sources_label(sources)):
                self._add_chunk(chunk.messages)
            show_progress(chunk.fraction_read)
        with located(sources_label(sources)):
            if not self._times:
                raise InputError("holds no neutrino", code="no-neutrinos")
            column_mapping.check_declared_columns_seen()
            self.sample = require_one_sample(self._samples)
            current = distinct_neutrinos(split_records_and_track_lists(self._kept)[0])
        in_good_runs = (
            neutrino
            for neutrino in current
            if neutrino.detector not in uptime
            or uptime[neutrino.detector].contains(neutrino.time_s)
        )
        self._near = sorted(in_good_runs, key=lambda neutrino: neutrino.time_s)
        self._near_s = np.array([neutrino.time_s for neutrino in self._near])
        self._uptime = uptime

    @property
    def detectors(self) -> list[str]:
        """The sorted names of the detectors that have a neutrino in the lists."""
        return sorted(self._times)

    def arrival_times(self, detector: str) -> ArrivalTimes:
        """Return the arrival times of one detector's neutrinos.

        A neutrino that is in two files, as where seasons overlap, counts once.
        """
        time_s, step_s = np.hstack([np.empty((2, 0)), *self._times.get(detector, ())])
        order = time_s.argsort(kind="stable")
        time_s = time_s[order]
        step_s = step_s[order].clip(1e-4, 1)
        # Two times are one neutrino if they differ by less than the coarser one's rounding step.
        is_new = np.append(True, np.diff(time_s) > 0.999 * np.maximum(step_s[1:], step_s[:-1]))
        return ArrivalTimes(detector, time_s[is_new[: time_s.size]], self._uptime.get(detector))

    def around(self, time_s: float) -> list[Neutrino]:
        """Return the neutrinos in the search window of the GW at this time, and some beyond it.

        A neutrino outside its detector's good runs is left out, if those runs were given.
        """
        first, stop = self._near_s.searchsorted(
            (time_s - self._half_window_s, time_s + self._half_window_s)
        )
        return self._near[first:stop]

    def _add_chunk(self, messages: Sequence[Message]) -> None:
        """Record every neutrino's time, and keep the neutrinos that are near a GW in time.

        Retractions and unreadable revisions are always kept. IceCube's follow-up lists raise
        InputError.
        """
        records, follow_ups = split_records_and_track_lists(messages)
        self._samples |= {record.sample for record in records}
        if follow_ups or Sample.FOLLOWUP in self._samples:
            raise InputError(_FOLLOWUP_ERROR, code="followup-in-catalogue")
        accepted = [record for record in records if self._with_tests or not record.test]
        notes = notes_of(accepted)
        if len(accepted) < len(records):
            notes = [*notes, with_code("Test neutrinos were left out.", "test-neutrinos")]
        self.warnings = [*dict.fromkeys([*self.warnings, *notes])]
        neutrinos = [record for record in accepted if isinstance(record, Neutrino)]
        times = np.array([(n.time_s, n.time_step_s) for n in neutrinos]).reshape(-1, 2).T
        detectors = np.array([neutrino.detector for neutrino in neutrinos])
        for detector in set(detectors.tolist()):
            self._times[detector].append(times[:, detectors == detector])
        next_gw_s = self._gw_times_s[self._gw_times_s.searchsorted(times[0] - self._half_window_s)]
        is_near_gw = next_gw_s <= times[0] + self._half_window_s
        self._kept += compress(neutrinos, is_near_gw.tolist())
        self._kept += (record for record in accepted if not isinstance(record, Neutrino))
