"""The files of a stored result, made when someone asks for them."""

import functools
import os
import pickle
import subprocess
import sys
import threading

from gwnu.disk import cache_dir
from gwnu.formats.output.arrays import read_arrays
from gwnu.formats.output.notice import joint_fits
from gwnu.formats.output.result import read_result
from gwnu.model.result import Analysis
from gwnu.service.scorer import load_map
from gwnu.service.store import Store


class Downloads:
    """Each method gives None if there is no such file."""

    def __init__(self, store: Store) -> None:
        self._store, self._drawing = store, threading.Lock()
        self._cached_picture = functools.lru_cache(maxsize=16)(self._draw)

    def result(self, result_id: int) -> bytes | None:
        row = self._store.results.get(result_id)
        return row["result"].encode() if row else None

    def notice(self, result_id: int) -> bytes | None:
        row = self._store.results.get(result_id)
        notices = self._store.outbox.notices(row["event"]) if row else []
        return next(
            (n["body"].encode() for n in notices if row and n["number"] == row["notice"]), None
        )

    def skymap(self, result_id: int) -> bytes | None:
        analysis = self._analysis(result_id)
        return (
            joint_fits(analysis.result, analysis.joint_map)
            if analysis and analysis.joint_map
            else None
        )

    def picture(self, result_id: int) -> bytes | None:
        if (row := self._store.results.get(result_id)) is None:
            return None
        event = self._store.events.get(row["event"])
        with self._drawing:
            return self._cached_picture(result_id, bool(event and event.retracted))

    def _draw(self, result_id: int, retracted: bool) -> bytes | None:
        """In a process of its own, where it can hold up no notice."""
        if (analysis := self._analysis(result_id)) is None:
            return None
        return subprocess.run(
            [sys.executable, "-P", "-m", "gwnu.report.picture"],
            input=pickle.dumps((analysis, retracted)),
            capture_output=True,
            check=True,
            timeout=120,
            env={"MPLCONFIGDIR": str(cache_dir() / "matplotlib"), **os.environ},
        ).stdout

    def _analysis(self, result_id: int) -> Analysis | None:
        row = self._store.results.get(result_id)
        if row is None or row["arrays"] is None:
            return None
        gw_map = load_map(self._store, self._store.events.alert(row["alert"]))
        return Analysis(read_result(row["result"]), gw_map, *read_arrays(row["arrays"]))
