"""The image and deploy/compose.yaml, under Docker.

The tests share one machine and run in order. The container's loopback has no broker, so its
messages come through a folder in the volume.
"""

import json

import pytest

from support import guest_disk, manual
from support.events import alert, lines, neutrino, steady_stream
from support.machine import Machine, assert_draws_picture, json_lines

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(3600)]

COMPOSE = "docker compose -f deploy/compose.yaml"
CONTAINER = "deploy-gwnu-1"
VOLUME = "/var/lib/docker/volumes/deploy_state/_data"
FOLDER = b"""
[[sources]]
kind = "folder"
path = "inbox"
"""


@pytest.fixture(scope="module")
def host(disk, cold, tmp_path_factory):
    """A machine on which the container was started as the manual says."""
    console = tmp_path_factory.mktemp("container") / "console"
    with Machine(disk, console, guest_disk.image()) as machine:
        machine.run("systemctl enable --now docker")
        machine.run("docker load < /dev/vdb")
        # Finals do not wait for the broker that is not there.
        machine.run("sed -i 's/^\\[engine]/&\\npatience_s = 0/' config/public.toml")
        machine.run("cat >> config/public.toml", FOLDER)
        if not cold:
            machine.run("cat >> config/public.toml", guest_disk.FEW_TRIALS)
            machine.run(f"{COMPOSE} create --no-build --pull never")
            machine.run(f"cp -r {guest_disk.KERNELS} {VOLUME}/cache")
            machine.run(f"chown -R 10001 {VOLUME}/cache")
        for command in manual.blocks("In a container")[0]:
            # The guest has no network to build with, so buildah has built the same Dockerfile.
            machine.run(command.replace("--build", "--no-build --pull never"))
        yield machine


@pytest.fixture(autouse=True)
def _show_log_on_failure(host, request):
    failures = request.session.testsfailed
    yield
    if request.session.testsfailed > failures:
        print(log(host)[-8000:])


def inspect(host):
    """Return what `docker inspect` would. Polling with that command would starve the daemon."""
    url = f"localhost/containers/{CONTAINER}/json"
    return json.loads(host.run(f"curl -fsS --unix-socket /run/docker.sock {url}"))


def log(host):
    entries = json_lines(host.run("cat /var/lib/docker/containers/*/*-json.log"))
    return "".join(entry["log"] for entry in entries)


def wait_for(host, **fields):
    return host.until(lambda: json_lines(log(host), **fields), fields)[0]


def health_after_start(host):
    def verdict():
        container = inspect(host)
        assert container["RestartCount"] < 2, log(host)
        status = container["State"]["Health"]["Status"]
        return status != "starting" and status

    return host.until(verdict, "the health check")


def drop(host, name, message):
    copy = f"install -o 10001 /dev/stdin {VOLUME}/{name}"
    host.run(f"{copy}; mv {VOLUME}/{name} {VOLUME}/inbox/", message)


def test_it_becomes_healthy_and_serves_its_pages(host):
    assert health_after_start(host) == "healthy"
    container = inspect(host)
    print("started", container["State"]["StartedAt"], "and", wait_for(host, event="ready"))
    assert container["RestartCount"] == 0
    assert host.run(f"stat -c %u /proc/{container['State']['Pid']}") == "10001"
    assert "gwnu_alive 1" in host.run("curl -fsS 127.0.0.1:8470/metrics")


def test_it_publishes_a_notice(host):
    drop(host, "1", lines(*steady_stream(), neutrino()))
    drop(host, "2", alert())
    notice = wait_for(host, ref_ID="S240301a", n_events_coincident=1)
    [[list_sent]] = manual.blocks("In a container")[1:]
    assert notice["id"] in host.run(list_sent)


def test_it_draws_the_picture(host, cold):
    if not cold:
        pytest.skip("takes minutes; set GWNU_TEST_COLD=1")
    assert_draws_picture(host, "S240301a")


def test_it_is_started_again_after_a_crash(host):
    host.run(f"kill -KILL {inspect(host)['State']['Pid']}")
    host.until(lambda: len(json_lines(log(host), event="ready")) == 2, "the restart")
    assert inspect(host)["RestartCount"] == 1


def test_a_new_container_continues_a_series_from_the_volume(host):
    host.run(f"{COMPOSE} stop --timeout 120")
    assert inspect(host)["State"]["ExitCode"] == 0
    host.run(f"{COMPOSE} down; {COMPOSE} up --detach --no-build --pull never")
    drop(host, "3", alert("retraction"))
    assert 1 < wait_for(host, ref_ID="S240301a", retraction=True)["record_number"] < 10
    assert not json_lines(log(host), event="restored")
