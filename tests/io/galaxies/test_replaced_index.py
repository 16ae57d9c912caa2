"""An index that is overwritten, replaced or deleted while it is in use."""

import json
import os
import subprocess

import numpy as np
import pytest

from gwnu.io.galaxies import index_file
from gwnu.io.galaxies.index import load_index
from gwnu.model.skymap import SkyMap
from gwnu.search.estimators.hosts import hosts_or_warning, likeliest_hosts
from support.codes import codes, raises_code
from support.command import Running
from support.events import DEC, RA, T0, alert, event, lines, neutrino, steady_stream
from support.galaxies import indexed
from support.waiting import until

WHOLE_SKY = SkyMap(np.zeros(12, int), np.arange(12), np.full(12, 1 / (4 * np.pi)))


def index_bytes(folder, count, seed):
    rng = np.random.default_rng(seed)
    ra, dec = (centre + rng.uniform(-1, 1, count) for centre in (RA, DEC))
    return indexed(folder / "made", ra, dec, 300, mass=rng.uniform(1, 9, count)).read_bytes()


def hosts_in(folder, data):
    (folder / "copy").write_bytes(data)
    return likeliest_hosts(load_index(folder / "copy"), WHOLE_SKY)


def without_checksum(data):
    """Return an index as the first release wrote it."""
    header = json.loads(data[:4096])
    del header["crc32"]
    return json.dumps(header).encode().ljust(4095) + b"\n" + data[4096:]


def look_up(galaxies):
    """Return the hosts, or the code of the warning that is given in their place."""
    hosts, warnings = hosts_or_warning(galaxies, WHOLE_SKY)
    assert bool(hosts) != bool(warnings)
    return hosts or next(iter(codes(warnings)))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "index").write_bytes(index_bytes(tmp_path, 500, seed=0))
    os.utime(tmp_path / "index", (0, 0))  # so that a write changes its time, however soon
    return tmp_path / "index"


@pytest.mark.parametrize("mode", ["wb", "r+b"], ids=["truncated first", "written over"])
@pytest.mark.parametrize("count", [100, 500, 2000])
@pytest.mark.parametrize("form", [bytes, without_checksum, lambda data: data[::-1]])
def test_no_moment_of_a_copy_gives_wrong_hosts(mode, count, form, path, tmp_path):
    galaxies = load_index(path)
    new = form(index_bytes(tmp_path, count, seed=1))
    with path.open(mode, buffering=0) as file:
        for start in range(0, len(new) - 4000, 997):
            file.write(new[start : start + 997])
            assert look_up(galaxies) == "galaxies-unavailable"
        file.write(new[file.tell() :])
        file.truncate()
    os.utime(path, (1, 1))
    expected = hosts_in(tmp_path, new) if form is bytes else "galaxies-unavailable"
    assert look_up(galaxies) == expected


@pytest.mark.parametrize("count", [0, 100, 500, 2000])
def test_a_copy_in_the_middle_of_a_look_up_is_noticed(count, path, tmp_path):
    new = index_bytes(tmp_path, count, seed=1) if count else b""

    def find(rows):
        path.write_bytes(new)
        os.utime(path, (0, 0))  # as `cp -p` may
        return rows.galaxy(499)

    with raises_code("file-changed"):
        load_index(path).look_up(find)


def test_a_deleted_or_replaced_index_serves_until_there_is_a_complete_one(path, tmp_path):
    galaxies = load_index(path)
    old, new = look_up(galaxies), index_bytes(tmp_path, 500, seed=1)
    path.unlink()
    assert look_up(galaxies) == old
    os.mkfifo(path)
    assert look_up(galaxies) == old
    for data in (b"", b"[1]", new[:-1], new[:-9] + bytes(9), new):
        assert look_up(galaxies) == old
        (tmp_path / "next").write_bytes(data)
        (tmp_path / "next").replace(path)
    assert look_up(galaxies) == hosts_in(tmp_path, new) != old


def test_the_identity_of_an_index_follows_its_contents(path, tmp_path):
    before = load_index(path).identity
    path.touch()
    assert load_index(path).identity == before
    path.write_bytes(index_bytes(tmp_path, 500, seed=1))
    assert load_index(path).identity != before


def test_the_size_of_the_blocks_does_not_change_the_hosts(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    # Rounding puts several galaxies on each key, so that a key may straddle two blocks.
    ra, dec = (centre + rng.uniform(-3, 3, 5000).round(1) for centre in (RA, DEC))
    path = indexed(tmp_path, ra, dec, rng.uniform(20, 700, 5000))
    joint = event(trials=0).analyse([neutrino()]).joint_map
    keys = np.fromfile(path, "<u4", 5000, offset=4096)
    wanted = np.concatenate([keys, keys + 1, [0]])
    found = []
    for rows, blocks in [(10_000, 1), (1, 1), (7, 3)]:
        monkeypatch.setattr(index_file, "_BLOCK_ROWS", rows)
        monkeypatch.setattr(index_file, "_MAX_BLOCKS_PER_READ", blocks)
        first_rows = load_index(path).look_up(lambda index: index.first_rows(wanted))
        assert first_rows.tolist() == keys.searchsorted(wanted).tolist()
        hosts = likeliest_hosts(load_index(path), joint).galaxies
        found.append({host.name: host.share for host in hosts})
    assert found[1:] == [pytest.approx(found[0], rel=1e-12)] * 2


@pytest.mark.slow
def test_the_daemon_sends_its_notices_whatever_happens_to_the_index(tmp_path):
    path, source = tmp_path / "galaxies.index", tmp_path / "source"
    path.write_bytes(index_bytes(tmp_path, 50_000, seed=0))
    near, far = (indexed(tmp_path, [RA], DEC, mpc).read_bytes() for mpc in (290, 310))
    steps = [
        ("cp", b"", None),
        ("cp", near[:-5], None),
        ("cp", near, 290),
        ("cp", far, 310),
        ("cp", b"no index\n" * 100_000, None),
        ("mv", near, 290),
        ("rm", b"", 290),
    ]
    with Running(tmp_path / "site", search={"galaxies": path, "trials": 1500}) as daemon:
        for number, (command, data, distance_mpc) in enumerate(steps):
            source.write_bytes(data)
            subprocess.run([command, source, path], check=True)
            name, t0 = f"S250101{'abcdefg'[number]}", T0 + 86164 * number  # sidereal days
            tracks = [*steady_stream(t0), neutrino(name, 20, t0, energy_gev=1e6)]
            daemon.drop(lines(*tracks), alert("preliminary", name, t0=t0))

            def notices(name=name):
                return [notice for notice in daemon.notices if name in json.dumps(notice)]

            until(notices)
            notice = notices()[0]
            hosts = notice.get("host_galaxies", {}).get("galaxies", [])
            assert [host["luminosity_distance"] for host in hosts] == [distance_mpc] * len(hosts)
            assert bool(hosts) == bool(distance_mpc)
            assert ("galaxies-unavailable" in json.dumps(notice)) != bool(hosts)
        daemon.stop()
