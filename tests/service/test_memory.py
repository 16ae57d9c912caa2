"""The daemon's threads share malloc's arenas. test_soak.py measures the memory over a month."""

import platform

import psutil
import pytest

from support.command import Running

HEAP_ALIGNMENT = 2**26  # glibc starts each thread's heap at a multiple of this address


def count_heaps(pid):
    mappings = psutil.Process(pid).memory_maps(grouped=False)
    starts = [int(m.addr.split("-")[0], 16) for m in mappings if m.path == "[anon]"]
    return sum(start % HEAP_ALIGNMENT == 0 for start in starts)


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has these arenas")
@pytest.mark.parametrize(("env", "is_shared"), [({}, True), ({"MALLOC_ARENA_MAX": "64"}, False)])
def test_threads_share_arenas_unless_the_operator_chooses(env, is_shared, tmp_path, monkeypatch):
    monkeypatch.delenv("MALLOC_ARENA_MAX", raising=False)
    # Each source has a thread.
    sources = [{"kind": "folder", "path": tmp_path / f"inbox{i}"} for i in range(12)]
    with Running(tmp_path, env, sources=sources) as daemon:
        assert (count_heaps(daemon.process.pid) < len(sources) / 2) == is_shared
