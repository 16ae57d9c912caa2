"""Commands find the daemon's store from a shell, need no secrets, and leave the store intact."""

import os

import pytest

from gwnu.service.store import FILE_NAME, Store
from gwnu.service.store.access import find_state_dir, open_existing
from support.codes import raises_code
from support.command import write_toml
from support.data import ROOT
from support.forked import gwnu

# The secret files that this names do not exist, and its state_dir is relative.
PUBLIC = ROOT / "config" / "public.toml"
OTHER_USER = 54321
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="gives files to another user")


@pytest.fixture
def state(tmp_path):
    (folder := tmp_path / "daemon").mkdir()
    Store(folder).db.close()
    return folder


@pytest.fixture
def install_unit(tmp_path, monkeypatch):
    """Put a `systemctl` on the path that shows a unit as systemd does."""

    def install(config, *properties):
        command = f"/opt/gwnu/bin/gwnu run --config {config}"
        start = f"ExecStart={{ path=/opt/gwnu/bin/gwnu ; argv[]={command} ; ignore_errors=no }}"
        output = "\n".join([start, *properties])
        (program := tmp_path / "systemctl").write_text(f"#!/bin/sh\ncat <<'END'\n{output}\nEND\n")
        program.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


@pytest.mark.parametrize("config", [(), ("--config", PUBLIC)])
def test_no_secret_or_source_is_read(config, state):
    env = {"GWNU_STATE_DIR": str(state), "GWNU_SOURCES__0__CLIENT_ID": "id"}
    assert gwnu("store", "sent", *config, env=env).stdout == "Nothing has been sent.\n"


def test_rebuilding_a_detector_reads_no_secret(state):
    env = {"GWNU_STATE_DIR": str(state)}
    refusal = gwnu("detector", "rebuild", "--config", PUBLIC, env=env, expect=2).stderr
    assert refusal.startswith("gwnu: the stored tracks of icecube")
    assert "[too-few-events]" in refusal  # The store is empty.


def test_a_misspelt_state_dir_is_named(tmp_path):
    config = write_toml(tmp_path / "gwnu.toml", {"statedir": "elsewhere"})
    with raises_code("bad-setting", "statedir", "state_dir"):
        find_state_dir(config)


def test_the_unit_knows_where_the_store_is(state, install_unit, tmp_path):
    config = write_toml(tmp_path / "gwnu.toml", {"state_dir": "state"})
    install_unit(config, f"Environment=GWNU_STATE_DIR={state}", f"WorkingDirectory={state}")
    assert gwnu("store", "sent", "--config", "gwnu.toml", cwd=tmp_path).stdout.startswith("Nothing")
    assert f"store in {state} opens" in gwnu("check", "--config", config, cwd=tmp_path).stdout


def test_the_precedence_of_state_dir_settings(install_unit, tmp_path, monkeypatch):
    install_unit(PUBLIC, "Environment=", "WorkingDirectory=/srv")
    assert str(find_state_dir(PUBLIC)) == "/srv/state"
    variables = 'Environment=A=b "GWNU_STATE_DIR=/the unit"'
    install_unit(PUBLIC, variables, "EnvironmentFiles=/absent (ignore_errors=yes)")
    assert str(find_state_dir(PUBLIC)) == "/the unit"
    (file := tmp_path / "variables").write_text('GWNU_STATE_DIR="/file"\n#GWNU_STATE_DIR=/old\n')
    install_unit(PUBLIC, variables, f"EnvironmentFiles={file} (ignore_errors=no)")
    assert str(find_state_dir(PUBLIC)) == "/file"
    assert str(find_state_dir(ROOT / "config" / "icecube.toml")) == "state"  # another daemon's
    monkeypatch.setenv("GWNU_STATE_DIR", "/shell")
    assert str(find_state_dir(PUBLIC)) == "/shell"


@pytest.mark.parametrize("files", [[], [FILE_NAME]], ids=["no file", "an empty file"])
def test_no_store_is_created(files, tmp_path):
    for name in files:
        (tmp_path / name).touch()
    with raises_code("no-store", "GWNU_STATE_DIR=/var/lib/gwnu"):
        open_existing(tmp_path)
    assert [(path.name, path.stat().st_size) for path in tmp_path.iterdir()] == [
        (name, 0) for name in files
    ]


@as_root
def test_the_files_that_root_creates_belong_to_the_daemon(state):
    os.chown(state / FILE_NAME, OTHER_USER, OTHER_USER)
    store = open_existing(state)
    assert [path.stat().st_uid for path in state.iterdir()] == [OTHER_USER] * 3
    store.db.close()


def test_another_user_may_share_the_side_files_but_not_create_them(state, monkeypatch):
    running = Store(state)
    monkeypatch.setattr(os, "geteuid", lambda: OTHER_USER)
    open_existing(state).db.close()
    running.db.close()
    with raises_code("store-wrong-user", FILE_NAME, "root"):
        open_existing(state)


@as_root
def test_check_warns_of_a_store_that_root_has_copied_in(state, tmp_path):
    os.chown(state, OTHER_USER, OTHER_USER)
    report = gwnu("check", cwd=tmp_path, env={"GWNU_STATE_DIR": str(state)}).stdout
    assert f"warn state: {state / FILE_NAME} belongs to root" in report
