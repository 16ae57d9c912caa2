"""Lists of neutrinos of any size. Of those far from every GW, only the times are kept."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from gwnu.io.neutrinos.loading import one_sample, read_chunks, sort_neutrinos, sources_label
from gwnu.io.tables.column_mapping import ColumnMapping
from gwnu.model.errors import InputError, located
from gwnu.model.events import Message, Neutrino, Record, Sample, notes_of
from gwnu.model.good_runs import GoodRuns
from gwnu.model.skymap import Floats
from gwnu.observation.archive_livetime import ArrivalTimes
from gwnu.observation.duplicates import COARSEST_S, distinct

_FOLLOWUP = "IceCube's follow-up lists are pre-selected; give them to `gwnu score` or `gwnu replay`"


class NeutrinoLists:
    def __init__(
        self, sources: Sequence[Any], column_mapping: ColumnMapping, uptime: Mapping[str, GoodRuns],
        gw_times_s: Sequence[float], reach_s: float, show: Callable[[float], None],
        *, with_tests: bool,
    ) -> None:  # fmt: skip
        """A GW's window lies within `reach_s` of it. `show` is told the share that is read."""
        self._gw_times_s, self._reach_s = np.sort([*gw_times_s, np.inf]), reach_s + COARSEST_S
        self._with_tests = with_tests
        self._kept: list[Record] = []
        self._times: dict[str, list[Floats]] = defaultdict(list)
        self._samples: set[Sample] = set()
        self.warnings: list[str] = []
        for part in read_chunks(sources, column_mapping):
            with located(sources_label(sources)):
                self._take(part.messages)
            show(part.fraction_read)
        with located(sources_label(sources)):
            if not self._times:
                raise InputError("holds no neutrino")
            column_mapping.check_all_found()
            self.sample, standing = (
                one_sample(self._samples),
                distinct(sort_neutrinos(self._kept)[0]),
            )
        good = (
            n for n in standing if n.detector not in uptime or uptime[n.detector].contains(n.time_s)
        )
        self._near = sorted(good, key=lambda each: each.time_s)
        self._near_s = np.array([each.time_s for each in self._near])
        self._uptime = uptime

    @property
    def detectors(self) -> list[str]:
        return sorted(self._times)

    def timeline(self, detector: str) -> ArrivalTimes:
        """A neutrino that is in two files, as where seasons overlap, counts once."""
        time_s, step_s = np.hstack([np.empty((2, 0)), *self._times.get(detector, ())])
        time_s, step_s = time_s[rank := time_s.argsort(kind="stable")], step_s[rank].clip(1e-4, 1)
        is_new = np.append(True, np.diff(time_s) > 0.999 * np.maximum(step_s[1:], step_s[:-1]))
        return ArrivalTimes(detector, time_s[is_new[: time_s.size]], self._uptime.get(detector))

    def around(self, time_s: float) -> list[Neutrino]:
        """In the window, and a little beyond."""
        ends_s = time_s - self._reach_s, time_s + self._reach_s
        return self._near[slice(*self._near_s.searchsorted(ends_s))]

    def _take(self, messages: Sequence[Message]) -> None:
        records, follow_ups = sort_neutrinos(messages)
        self._samples |= {record.sample for record in records}
        if follow_ups or Sample.FOLLOWUP in self._samples:
            raise InputError(_FOLLOWUP)
        real = [record for record in records if self._with_tests or not record.test]
        notes = notes_of(real) + ["Test neutrinos were left out."] * (len(real) < len(records))
        self.warnings = [*dict.fromkeys([*self.warnings, *notes])]
        neutrinos = [record for record in real if isinstance(record, Neutrino)]
        times = np.array([(n.time_s, n.time_step_s) for n in neutrinos]).reshape(-1, 2).T
        owners = np.array([neutrino.detector for neutrino in neutrinos])
        for detector in set(owners.tolist()):
            self._times[detector].append(times[:, owners == detector])
        next_gw_s = self._gw_times_s[self._gw_times_s.searchsorted(times[0] - self._reach_s)]
        self._kept += compress(neutrinos, (next_gw_s <= times[0] + self._reach_s).tolist())
        self._kept += (record for record in real if not isinstance(record, Neutrino))
