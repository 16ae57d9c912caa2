"""Loading the settings, and `gwnu check`."""

import pytest

from gwnu.model.events import Sample
from gwnu.settings.loading import load_settings
from support.codes import raises_code
from support.command import write_toml
from support.forked import gwnu
from support.gracedb import FakeGraceDb
from support.waiting import free_port

SMALLEST = """state_dir = "state"
[[sources]]
kind = "folder"
path = "inbox"
[[sinks]]
kind = "webhook"
url = "http://127.0.0.1:8000/hook"
"""


@pytest.fixture
def load(tmp_path):
    """Return a function that writes a configuration file and loads it."""

    def loader(text, encoding="utf-8"):
        path = tmp_path / "gwnu.toml"
        path.write_text(text, encoding)
        return load_settings(path)

    return loader


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_smallest_configuration_loads_in_any_unicode_encoding(load, encoding):
    settings = load(SMALLEST.replace("\n", "\r\n"), encoding)
    assert [part.name for part in (*settings.sources, *settings.sinks)] == ["folder", "webhook"]
    assert settings.active_samples == ("tracks",)
    assert "8000" not in repr(settings)


def test_a_legacy_code_page_is_refused_where_it_matters(load):
    assert load("# Genève", "cp1252").reporter == "gwnu"
    with raises_code("bad-encoding", "gwnu.toml", "UTF-8"):
        load("reporter = 'Genève'", "cp1252")


def test_any_key_can_be_a_variable(load, monkeypatch):
    for name, value in {
        "STATE_DIR": "elsewhere",
        "SEARCH__PRIORS__GW_WINDOW_S": "[0, 0]",
        "SINKS__0__FINALS_ONLY": "true",
        "SINKS__1__KIND": "stdout",
        "SOMEBODY_ELSES": "1",
    }.items():
        monkeypatch.setenv(f"GWNU_{name}", value)
    settings = load(SMALLEST)
    assert (str(settings.state_dir), settings.search.priors.window_s) == ("elsewhere", (-250, 250))
    assert [(sink.kind, sink.finals_only) for sink in settings.sinks] == [
        ("webhook", True),
        ("stdout", False),
    ]


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("STATE_DIRR", ["GWNU_STATE_DIRR", "GWNU_STATE_DIR?"]),
        ("STATUS_PORT", ["GWNU_STATUS_PORT", "GWNU_STATUS__ "]),
        ("STATUS__PROT", ["status.prot: ", "port?"]),
    ],
)
def test_a_misspelt_variable_gets_a_suggestion(load, monkeypatch, name, facts):
    monkeypatch.setenv(f"GWNU_{name}", "1")
    with raises_code("bad-setting", *facts):
        load("")


def test_secrets_come_from_files(load, tmp_path, monkeypatch):
    (tmp_path / "hook").write_text("https://127.0.0.1/secret\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    [sink] = load('[[sinks]]\nkind = "webhook"\nurl_file = "hook"').sinks
    assert sink.url.get_secret_value() == "https://127.0.0.1/secret"


KAFKA = '[[sources]]\nkind = "kafka"\ntopics = ["t"]\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("state_dri = 1", "state_dri: unknown key; did you mean state_dir?"),
        (SMALLEST.replace("url", "ulr"), "sinks[0].ulr: unknown key; did you mean url?"),
        ("[search.priors]\nalfa = 1", "search.priors.alfa: unknown key; did you mean alpha?"),
        ("[[sinks]]\nurl = 'hunter2'", "sinks[0]: needs a kind"),
        ("[[sinks]]\nkind = 'webhook'", "sinks[0].url: is missing"),
        ("[[sinks]]\nkind = 'webhook'\nurl = 'hunter2'", "sinks[0].url: must be an http"),
        (SMALLEST + "secret = 'hunter2'", "sinks[0].secret: must be whsec_"),
        (KAFKA.replace('"t"', '"gcn.classic.voevent.ICECUBE_GOLD"'), "did you mean gcn.classic."),
        ("[[sources]]\nkind = 'scimma'\npassword = 'hunter2'", "sources[0].username: is missing"),
        ("[[sources]]\nkind = 'scimma'\npasword = 'hunter2'", "did you mean password?"),
        (KAFKA, "GCN needs client_id and client_secret"),
        (
            KAFKA + "bootstrap_servers = 'b'\nclient_id = 'a'\nclient_secret = 'hunter2'",
            "would be sent to GCN",
        ),
        ("[search.priors]\nneutrino_energy_erg = [1e51, 1e46]", "the first value must be below"),
        ("[search.priors]\nalpha = nan", "search.priors.alpha: "),
        ("reporter = 'Ice Cube'", "must not be mistaken for IceCube's own"),
        (
            "sinks = [{kind = 'stdout', name = 'a'}, {kind = 'stdout', name = 'a'}]",
            "two are named a",
        ),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(load, text, cause):
    with raises_code("bad-setting", cause) as caught:
        load(text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "code", "fact"),
    [
        ("[[sinks]]\nkind = 'webhook'\nurl_file = 'hunter2'", "file-unreadable", "url_file: "),
        ("url = hunter2", "bad-toml", "Invalid value (at line 1"),
    ],
)
def test_an_unusable_file_is_reported_without_its_secret(load, text, code, fact):
    with raises_code(code, fact) as caught:
        load(text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("spelling", ["icecube", "IceCube", "IC86"])
def test_a_source_may_name_its_detector_by_an_alias(load, spelling):
    settings = load(f"[[sources]]\nkind = 'folder'\npath = 'inbox'\ndetector = '{spelling}'")
    _, registry = settings.reader_options("folder")
    assert registry.detector_of(None, Sample.TRACKS) == "icecube"
    assert settings.sources_of(Sample.TRACKS) == ["folder"]


def test_check_tries_everything_and_publishes_nothing(broker, receiver, tmp_path):
    topic = broker.topic("t")
    unreachable_url = f"http://127.0.0.1:{free_port()}/hunter2-hunter2"
    with FakeGraceDb() as gracedb:
        settings = {
            "sources": [broker.source(topic), {"kind": "folder", "path": "inbox"}],
            "sinks": [broker.sink(topic), receiver.sink],
            "gracedb": {"url": gracedb.url},
        }
        good = gwnu("check", "--config", write_toml(tmp_path / "good", settings), cwd=tmp_path)
    assert [line[:2] for line in good.stdout.splitlines()] == ["ok"] * 8
    assert (receiver.requests, broker.notices(topic)) == ([], [])
    assert not (tmp_path / "state").exists()

    settings = {
        "state_dir": "good/state",
        "sources": [broker.source(topic, options={"no.such.option": 1})],
        "sinks": [{"kind": "webhook", "url": unreachable_url}],
        "search": {"priors": {"alpha": 0.5}},
    }
    bad = gwnu("check", "--config", write_toml(tmp_path / "bad", settings), cwd=tmp_path, expect=1)
    assert [line[:4] for line in bad.stdout.splitlines()] == [
        "ok  ",
        "FAIL",
        "warn",
        "FAIL",
        "FAIL",
    ]
    assert "no.such.option" in bad.stdout
    assert "Connection refused" in bad.stdout
    assert "hunter2" not in bad.stdout + bad.stderr
