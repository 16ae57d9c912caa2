"""Runs tasks, and keeps what each gives in a folder, so that none is ever run twice."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from pathlib import Path
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from gwnu.disk import read_file, write_atomically
from gwnu.io.npz import pack_arrays, unpack_arrays
from gwnu.model.errors import InputError, located

FORMAT_VERSION = 2
# Tasks hold their maps, so only so many wait at once.
_MOST_WAITING, _MOST_WAITING_BYTES = 256, 2**26

Arrays = dict[str, NDArray[Any]]


class ResumableTask(Protocol):
    @property
    def key(self) -> str:
        """Changes with anything that changes what it gives."""

    @property
    def size_bytes(self) -> int: ...


T = TypeVar("T", bound=ResumableTask)
Label = TypeVar("Label")


def path_of(saved: Path, key: str) -> Path:
    return saved / f"{key}.npz"


def load(saved: Path, key: str) -> Arrays:
    return unpack_arrays("share", FORMAT_VERSION, read_file(path_of(saved, key)))


def run_resumable(
    run: Callable[[T], Mapping[str, Any]], tasks: Iterable[tuple[Label, T]], pool: Executor,
    saved: Path,
) -> Iterator[tuple[Label, str, Arrays]]:  # fmt: skip
    """Each task's label, key and arrays, in any order. An error names the label."""
    waiting: dict[Future[Mapping[str, Any]], tuple[Label, str, int]] = {}

    def collect() -> Iterator[tuple[Label, str, Arrays]]:
        for future in wait(waiting, return_when=FIRST_COMPLETED).done:
            label, key, _ = waiting.pop(future)
            with located(label):
                data = pack_arrays("share", FORMAT_VERSION, future.result())
            write_atomically(path_of(saved, key), data, 0o600)  # it may hold private neutrinos
            yield label, key, unpack_arrays("share", FORMAT_VERSION, data)

    def is_full() -> bool:
        sizes = [min(size, _MOST_WAITING_BYTES // 4) for *_, size in waiting.values()]
        return len(sizes) >= _MOST_WAITING or sum(sizes) > _MOST_WAITING_BYTES

    try:
        for label, task in tasks:
            try:
                done = load(saved, key := task.key)
            except InputError:  # not yet run, or damaged
                waiting[pool.submit(run, task)] = label, key, task.size_bytes
            else:
                yield label, key, done
            while is_full():
                yield from collect()
        while waiting:
            yield from collect()
    except BrokenExecutor:
        raise OSError("a worker died, perhaps for want of memory; run it again to resume") from None
