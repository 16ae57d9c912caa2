"""Runs the tasks of a calibration, keeps each share as it comes, and averages them."""

import multiprocessing
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gwnu.calibration.subjects import Subject
from gwnu.calibration.tables import table_named
from gwnu.calibration.task import WEIGHTS, Share, Task, run
from gwnu.detectors.cache import detector_files, load_instruments
from gwnu.files import pack_arrays, read_file, unpack_arrays, write_atomically
from gwnu.formats.limits import MAX_MESSAGE_BYTES
from gwnu.model.errors import InputError, located
from gwnu.model.priors import SearchSettings
from gwnu.model.result import Population
from gwnu.search.curve import Curve
from gwnu.search.population import Table, Tables

_SHARE_VERSION = 2
_ENOUGH_ALERTS = 10  # with this many of its own, a population needs no other maps
_IN_FLIGHT = 256  # tasks hold their maps, so thousands are not queued at once


@contextmanager
def executor(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    if scheduler is None:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers or os.cpu_count(), context, _end_with_parent)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: install gwnu with its extra, [cluster]") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _end_with_parent() -> None:
    """A worker would otherwise wait for ever after its parent was killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def calibrate(
    subjects: Sequence[Subject],
    settings: SearchSettings,
    pool: Executor,
    saved: Path,
    advance: Callable[[], None],
    models: Iterable[str] = (),
) -> Tables:
    """Of these models, or else of all. Shares in the folder `saved` are not computed again."""
    load_instruments(settings, files := detector_files(settings))  # which fills the workers' cache
    running: dict[Future[Share], tuple[Subject, Path]] = {}

    def collect(leave: int) -> None:
        while len(running) > leave:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                subject, path = running.pop(future)
                with located(subject.source):
                    write_atomically(path, pack_arrays("share", _SHARE_VERSION, future.result()))
                advance()

    paths = []
    for subject in subjects:
        source = subject.source
        content = read_file(source, MAX_MESSAGE_BYTES) if isinstance(source, Path) else source
        task = Task(content, settings, files, tuple(sorted(models)))
        paths.append(path := saved / f"{task.key}.npz")
        try:
            _load(path)
            advance()
        except InputError:  # not yet computed, or damaged
            running[pool.submit(run, task)] = subject, path
            collect(leave=_IN_FLIGHT)
    collect(leave=0)
    curves, counts = _average(subjects, paths)
    kind = "events" if isinstance(subjects[0].source, Path) else "simulated triggers"
    basis = f"{len(subjects)} {kind}: " + ", ".join(f"{n} for {name}" for name, n in counts.items())
    return Tables(curves, basis)


def _load(path: Path) -> Share:
    return unpack_arrays("share", _SHARE_VERSION, read_file(path))


def _average(
    subjects: Sequence[Subject], paths: Sequence[Path]
) -> tuple[dict[Table, Curve], dict[Population, int]]:
    said = [subject.population for subject in subjects]
    exclusive = {
        population for population in Population if said.count(population) >= _ENOUGH_ALERTS
    }
    sums: dict[Table, np.ndarray] = {}
    counts: dict[Population, int] = defaultdict(int)
    weights: dict[Table, float] = defaultdict(float)
    for subject, path in zip(subjects, paths, strict=True):
        arrays = _load(path)
        of_area, of_distance = arrays.pop(WEIGHTS).tolist()
        share = {table_named(name): array for name, array in arrays.items()}
        for population in Population:
            if population in exclusive and subject.population is not population:
                continue
            tables = [table for table in share if table.population is population]
            counts[population] += bool(tables)
            weight = of_area * (1 if population is Population.BURST else of_distance)
            for table in tables:
                weights[table] += weight
                sums[table] = sums.get(table, 0) + share[table] * [[weight], [weight**2]]
    curves = {
        key: Curve.within_reach(total / weights[key], np.sqrt(variance) / weights[key])
        for key, (total, variance) in sums.items()
    }
    return curves, counts
