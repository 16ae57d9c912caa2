"""How the daemon handles SIGHUP, Ctrl-C and a stuck worker."""

import base64
import signal
import subprocess
import sys

import pytest
import standardwebhooks

from gwnu.settings.daemon import Settings
from support.command import Running, write_toml
from support.data import ROOT
from support.events import T0, alert, lines, neutrino, steady_stream
from support.in_process import InProcess
from support.waiting import until

STREAM = lines(*steady_stream(), neutrino())
OLD_SECRET, NEW_SECRET = ("whsec_" + base64.b64encode(bytes([n]) * 32).decode() for n in (1, 2))


@pytest.mark.slow
def test_sighup_takes_new_sinks_and_secrets_and_keeps_the_old_if_they_are_bad(receiver, tmp_path):
    def reload(event, count=1, **settings):
        write_toml(tmp_path / "gwnu.toml", settings)
        daemon.process.send_signal(signal.SIGHUP)
        return daemon.wait_for_log(event, count)

    (secret := tmp_path / "secret").write_text(OLD_SECRET)
    sink = {**receiver.sink, "secret_file": "secret"}
    receiver.otherwise = 400
    with Running(tmp_path, sinks=[sink]) as daemon:
        daemon.drop(STREAM, alert())
        until(lambda: receiver.requests)
        assert "sinks[0].url" in reload("not reloaded", sinks=[{**sink, "url": "nowhere"}])["error"]
        unusable = {"kind": "kafka", "bootstrap_servers": "127.0.0.1:1", "topic": "t"}
        reload("not reloaded", 2, sinks=[{**unusable, "options": {"no.such": "option"}}])
        assert [entry["name"] for entry in daemon.get("api/status").json()["sinks"]] == ["webhook"]
        secret.write_text(NEW_SECRET)
        sinks = [{**sink, "name": "pager"}, {"kind": "stdout"}]
        assert reload("needs a restart", sinks=sinks, reporter="Other")["settings"] == "reporter"
        receiver.otherwise = 200
        receiver.wait_for(1)
        request = receiver.requests[-1]
        standardwebhooks.Webhook(NEW_SECRET).verify(request.body, request.headers)
        daemon.drop(alert("retraction"), alert(name="S240301b"))
        assert receiver.wait_for(alert_type="retraction")["mission"] == "gwnu"
        until(lambda: daemon.notices)
        assert daemon.get("readyz").text == "ok\n"
    assert NEW_SECRET not in daemon.log_text


def test_a_source_takes_a_new_secret_without_a_restart(broker, receiver, tmp_path):
    topic = broker.topic("in")

    def sources(secret):
        return [broker.source(topic, options={"ssl.key.password": secret})]

    with InProcess(
        tmp_path, T0 + 600, sources=sources("old-secret"), sinks=[receiver.sink]
    ) as daemon:
        old = daemon.worker("source")
        daemon.reload(
            lambda: Settings.model_validate(
                daemon.raw_settings | {"sources": sources("new-secret")}
            )
        )
        until(lambda: not old.is_alive())
        broker.send(topic, STREAM, alert())
        receiver.wait_for(1)
        assert daemon.context.redact("old-secret new-secret") == "[secret] [secret]"


def start_with_fault(tmp_path, code):
    """Start `gwnu run` after `code` has injected a fault, with a strong coincidence waiting."""
    (inbox := tmp_path / "inbox").mkdir()
    (inbox / "1").write_bytes(lines(neutrino(energy_gev=1e5)) + alert())
    script = f"import sys, time\n{code}\nfrom gwnu.cli import main\nmain()"
    config = write_toml(tmp_path / "c", {"status": {"enabled": False}})
    return subprocess.Popen(
        [sys.executable, "-c", script, "run", "--config", config],
        cwd=tmp_path, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
    )  # fmt: skip


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_tail_trials(tmp_path):
    endless = (
        "from concurrent.futures import ThreadPoolExecutor\n"
        "from gwnu.search.event_trials import EventTrials\n"
        "def run_tail(*_):\n"
        "    print('tail', flush=True)\n"
        "    ThreadPoolExecutor().submit(time.sleep, 200).result()\n"
        "EventTrials.run_tail = run_tail"
    )
    with start_with_fault(tmp_path, endless) as daemon:
        try:
            assert any("tail" in line and len(line) < 9 for line in daemon.stdout)
            daemon.send_signal(signal.SIGINT)
            assert daemon.wait(30) == 0
        finally:
            daemon.kill()
        assert '"unfinished": "trials"' in daemon.stderr.read()


@pytest.mark.slow
def test_a_stuck_daemon_exits(tmp_path):
    stuck = (
        "from gwnu.service import daemon\n"
        "from gwnu.service.engine.state_machine import Engine\n"
        "from gwnu.service.workers.scoring import ScoringWorker\n"
        "def finish(self, *_):\n"
        "    with self.store.db.transaction():\n"
        "        ScoringWorker.longest_step_s = 0.5\n"
        "        time.sleep(200)\n"
        "Engine.finish, daemon._STOP_S = finish, 0.1"
    )
    with start_with_fault(tmp_path, stuck) as daemon:
        try:
            assert daemon.wait(60) == 1
        finally:
            daemon.kill()
        assert '"event": "stuck"' in daemon.stderr.read()


def test_systemd_does_not_restart_after_a_bad_setting(tmp_path):
    daemon = Running(tmp_path, reporter="").start(wait=False)
    unit = (ROOT / "deploy" / "gwnu.service").read_text().splitlines()
    assert f"RestartPreventExitStatus={daemon.process.wait(60)}" in unit
