"""The files of a stored result, made when someone asks for them."""

import functools
import os
import pickle
import subprocess
import sys
import threading

from werkzeug.exceptions import ServiceUnavailable

from gwnu.disk import cache_dir
from gwnu.io.notices.notice import joint_fits
from gwnu.io.notices.result_arrays import read_arrays
from gwnu.io.notices.result_json import read_result
from gwnu.model.result import Analysis
from gwnu.service.engine.scorer import load_map
from gwnu.service.store import Store

_LONGEST_DRAWING_S = 900  # seconds on a desktop, but minutes on a small host that is also scoring
_MOST_WAITING = 6  # fewer than the server has threads, so that /healthz is still answered


class Downloads:
    """Each method gives None if there is no such file."""

    def __init__(self, store: Store) -> None:
        self._store, self._drawing = store, threading.Lock()
        self._places = threading.Semaphore(_MOST_WAITING)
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
        if not self._places.acquire(blocking=False):
            raise ServiceUnavailable("Other pictures are being drawn. Try again later.")
        try:
            with self._drawing:
                return self._cached_picture(result_id, bool(event and event.retracted))
        except subprocess.TimeoutExpired:
            raise ServiceUnavailable(
                f"The picture was not drawn within {_LONGEST_DRAWING_S} s: the host is too busy."
            ) from None
        finally:
            self._places.release()

    def _draw(self, result_id: int, retracted: bool) -> bytes | None:
        """In a process of its own, where it can hold up no notice."""
        if (analysis := self._analysis(result_id)) is None:
            return None
        return subprocess.run(
            [sys.executable, "-P", "-m", "gwnu.report.picture"],
            input=pickle.dumps((analysis, retracted)),
            capture_output=True,
            check=True,
            timeout=_LONGEST_DRAWING_S,
            env={"MPLCONFIGDIR": str(cache_dir() / "matplotlib"), **os.environ},
        ).stdout

    def _analysis(self, result_id: int) -> Analysis | None:
        row = self._store.results.get(result_id)
        if row is None or row["arrays"] is None:
            return None
        gw_map = load_map(self._store, self._store.events.alert(row["alert"]))
        return Analysis(read_result(row["result"]), gw_map, *read_arrays(row["arrays"]))
