"""The manual's commands and the shipped unit, under a real systemd.

The tests share one machine and run in order. Each leaves the daemon running.
"""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from support import manual
from support.data import DATA
from support.events import T0, alert, lines, neutrino, steady_stream
from support.guest_disk import CREDENTIALS, FEW_TRIALS, KERNELS
from support.machine import Machine, assert_draws_picture, json_lines

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(3600)]

CONFIG = "/etc/gwnu/gwnu.toml"
WEBHOOK = b'\n[[sinks]]\nkind = "webhook"\nurl = "http://127.0.0.1:8080/hook"\n'
RELEASED = DATA.parent / "released" / "2672d09"


@pytest.fixture(scope="module")
def host(disk, cold, tmp_path_factory):
    """A machine on which gwnu was installed and started as the manual says."""
    with Machine(disk, tmp_path_factory.mktemp("systemd") / "console") as machine:
        machine.run("systemctl enable --now test-peers")
        if cold:
            machine.run(f"rm -r {KERNELS}")
        else:
            machine.run("cat >> config/public.toml", FEW_TRIALS)
        *install, watch = manual.blocks("Under systemd")[0]
        follow(machine, install)
        # That command follows the log for ever.
        assert json_lines(machine.attempt(f"timeout 15 {watch}")[1], event="ready")
        yield machine


@pytest.fixture(autouse=True)
def _show_log_on_failure(host, request):
    failures = request.session.testsfailed
    yield
    if request.session.testsfailed > failures:
        print(host.run("journalctl -u gwnu -n 80 -o short-monotonic"))


def follow(host, commands):
    """Run commands of the manual, and return their output."""
    return "\n".join(host.run(c) for c in commands if not manual.installs_python_packages(c))


def unit(host, name):
    return host.run(f"systemctl show gwnu --value --property {name}")


def log(host):
    return host.run("journalctl -u gwnu -b -o cat")


def hooked(host):
    return host.run("touch /root/webhook.jsonl; cat /root/webhook.jsonl")


def wait_for(host, read, **fields):
    return host.until(lambda: json_lines(read(host), **fields), fields)[0]


def produce(host, topic, message):
    host.run(f"curl -fsS --data-binary @- 127.0.0.1:8080/topics/{topic}", message)


def files_of_others(host):
    return host.run("find /var/lib/gwnu ! -user gwnu")


def test_it_starts_and_passes_its_own_check(host):
    assert (unit(host, "ActiveState"), unit(host, "NRestarts")) == ("active", "0")
    assert host.run(f"stat -c %U /proc/{unit(host, 'MainPID')}") == "gwnu"
    host.run("curl -fsS 127.0.0.1:8470/healthz")
    assert "the store in /var/lib/gwnu opens" in follow(host, manual.blocks("Under systemd")[1])


def test_it_publishes_a_notice(host):
    produce(host, "tracks", lines(*steady_stream(), neutrino()))
    produce(host, "igwn.gwalert", alert())
    notice = wait_for(host, log, ref_ID="S240301a", n_events_coincident=1)
    print("scoring took", [each["took_s"] for each in json_lines(log(host), event="result")], "s")
    assert 1e-3 < notice["p_value"] < 1e-2
    assert CREDENTIALS["gcn-client-secret"] not in log(host)
    assert notice["id"] in follow(host, manual.blocks("The store")[0])


def test_it_draws_the_picture(host, cold):
    if not cold:
        pytest.skip("takes minutes; set GWNU_TEST_COLD=1")
    assert_draws_picture(host, "S240301a")


def test_a_reload_adds_a_sink(host):
    pid = unit(host, "MainPID")
    host.run(f"cat >> {CONFIG}; systemctl reload gwnu", WEBHOOK)
    wait_for(host, log, event="reloaded", sinks="stdout webhook")
    produce(host, "igwn.gwalert", alert(name="S240301b", t0=T0 + 1))
    wait_for(host, hooked, ref_ID="S240301b")
    assert (unit(host, "MainPID"), unit(host, "NRestarts")) == (pid, "0")


def test_the_watchdog_restarts_a_daemon_with_stuck_threads(host):
    pid = unit(host, "MainPID")
    host.run(f"python3 /opt/test/hold_threads.py {pid}")
    host.until(lambda: len(json_lines(log(host), event="ready")) == 2, "the restart")
    assert "Failed with result 'watchdog'" in log(host)
    assert "(most recent call first)" in log(host)
    assert unit(host, "NRestarts") == "1"


def test_a_bad_setting_is_survived_at_a_reload_and_not_retried_at_a_start(host):
    host.run(f"sed -i 's/^reporter/reportr/' {CONFIG}; systemctl reload gwnu")
    assert "did you mean reporter?" in wait_for(host, log, event="not reloaded")["error"]
    assert unit(host, "ActiveState") == "active"
    assert host.attempt("systemctl restart gwnu")[0] != 0
    # A unit that waits to be started again is "activating".
    assert (unit(host, "ActiveState"), unit(host, "ExecMainStatus")) == ("failed", "2")
    assert f"gwnu: {CONFIG}: reportr: unknown key" in log(host)
    host.run(f"sed -i 's/^reportr/reporter/' {CONFIG}; systemctl start gwnu")


def test_it_continues_a_series_after_a_reboot(host):
    host.run("systemd-run sh -c 'sleep 3; systemctl reboot'")
    host.wait_for_boot()
    wait_for(host, log, event="ready")
    assert json_lines(host.run("journalctl -u gwnu -b -1 -n 10 -o cat"), event="stopped")
    produce(host, "igwn.gwalert", alert("retraction", "S240301b", T0 + 1))
    retraction = wait_for(host, hooked, ref_ID="S240301b", retraction=True)
    assert 1 < retraction["record_number"] < 10
    assert not json_lines(log(host), event="restored")


def test_a_backup_is_restored(host):
    host.run(f"gwnu store backup /root/gwnu-backup.sqlite --config {CONFIG}")
    follow(host, manual.blocks("Backup and restore")[0])
    wait_for(host, log, event="restored")
    host.run("rm /root/gwnu-backup.sqlite")


def test_an_upgrade_from_the_released_store(host, tmp_path):
    if not RELEASED.is_dir():
        pytest.skip(f"no released store at {RELEASED}; set GWNU_TEST_DATA")
    known = json.loads((RELEASED / "notices.json").read_text())
    store = tmp_path / "gwnu.sqlite"
    store.write_bytes(gzip.decompress((RELEASED / "gwnu.sqlite.gz").read_bytes()))
    # The file is a backup. Remove both signs of that, as if the old daemon had left it here.
    with closing(sqlite3.connect(store, isolation_level=None)) as db:
        db.execute("DELETE FROM facts WHERE key = 'identity'")
        db.execute("PRAGMA journal_mode = WAL")
    host.run("systemctl stop gwnu; find /var/lib/gwnu -mindepth 1 -delete")
    host.run(
        "install -o gwnu -g gwnu -m 600 /dev/stdin /var/lib/gwnu/gwnu.sqlite", store.read_bytes()
    )
    # The released manual left this line as it is in the example.
    host.run(f"""sed -i 's/^state_dir = .*/state_dir = "state"/' {CONFIG}""")

    [upgrade] = manual.blocks("Upgrade")
    assert set(filter(manual.installs_python_packages, upgrade)) < set(
        manual.blocks("Under systemd")[0]
    )
    assert "the store in /var/lib/gwnu opens" in follow(host, upgrade)
    assert wait_for(host, hooked, id=known["pending"]["id"]) == known["pending"]
    produce(host, "igwn.gwalert", alert("retraction", "S261220a", known["merger_s"]))
    retraction = wait_for(host, hooked, ref_ID="S261220a", retraction=True, sample="tracks")
    assert len(known["delivered"]) < retraction["record_number"] < 10

    # With the daemon stopped, it is root's command that creates SQLite's side files.
    host.run("systemctl stop gwnu")
    sent = host.run(f"GWNU_SOURCES__0__CLIENT_ID=x gwnu store sent --config {CONFIG}")
    assert known["delivered"][0]["id"] in sent
    assert files_of_others(host) == ""
