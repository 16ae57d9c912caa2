"""Checks that the docs and example settings agree with the code."""

import dataclasses
import os
import re
import shlex
import subprocess
import sys

import pytest

from gwnu.batch.catalogue.results import Catalogue, CatalogueEvent, PopulationLimit
from gwnu.io.search_loader import load_search
from gwnu.model.events import Sample
from gwnu.service.status import metrics
from gwnu.settings.loading import load_settings
from support.command import FEW_TRIALS
from support.data import ROOT
from support.events import alert, lines, neutrino, steady_stream
from support.forked import gwnu
from support.pages import DOCS, current
from support.settings_page import reference

PACKAGE = ROOT / "src" / "gwnu"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def anchor_of(heading):
    """Return the link anchor that GitHub gives a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def blocks(page, language):
    """Return the page's fenced code blocks in this language."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_settings_reference_is_current():
    assert current("settings.md", "reference") == reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_point_to_existing_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [anchor_of(heading) for heading in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize(("page", "fewest"), [("method.md", 15), ("architecture.md", 10)])
def test_named_functions_and_classes_exist(page, fewest):
    references = re.findall(r"`([\w/]+\.py):(\w+)`", (DOCS / page).read_text())
    assert len(references) > fewest
    missing = [
        f"{path}:{name}"
        for path, name in references
        if not re.search(rf"(def|class) {name}\b", (PACKAGE / path).read_text())
    ]
    assert missing == []


def test_the_paths_in_the_architecture_page_exist():
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", (DOCS / "architecture.md").read_text())
    assert len(paths) > 40
    assert [
        path for path in paths if not (PACKAGE / path).exists() and not (ROOT / path).exists()
    ] == []


@pytest.mark.slow
def test_the_examples_of_scoring_and_replay_run(tmp_path):
    demo = tmp_path / "build" / "demo"
    demo.mkdir(parents=True)
    (demo / "alert.json").write_bytes(alert(name="MS240301a"))  # a mock, as in the demo
    (demo / "neutrinos.jsonl").write_bytes(lines(*steady_stream(), neutrino(test=True)))
    examples = "".join(block for page in PAGES for block in blocks(page, "sh")).splitlines()
    commands = [
        line for line in examples if line.startswith(("gwnu score", "gwnu replay", "gwnu cat"))
    ]
    assert len(commands) >= 6
    for command in commands:
        gwnu(*shlex.split(command, comments=True)[1:], cwd=tmp_path, env=FEW_TRIALS)
    env = os.environ | FEW_TRIALS
    [python] = blocks(ROOT / "README.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", python], cwd=tmp_path, env=env)
    assert len(printed.split()) == 4


@pytest.mark.parametrize(
    ("name", "sample", "alert_detectors"),
    [("public", "alerts", ("icecube", "km3net")), ("icecube", "tracks", ("icecube",))],
)
def test_the_example_settings_load_with_their_comments_in_or_out(
    name, sample, alert_detectors, tmp_path, monkeypatch
):
    text = (ROOT / "config" / f"{name}.toml").read_text()
    for secret in re.findall(r'_file = "(.*)"', text):
        (tmp_path / secret).write_text("https://127.0.0.1/secret")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    settings = load_settings(ROOT / "config" / f"{name}.toml")
    assert settings.active_samples == (sample,)
    assert settings.detectors_of(Sample.ALERTS) == alert_detectors
    assert load_search(settings.search).is_calibrated(settings.detectors)
    path = tmp_path / "uncommented.toml"
    path.write_text(re.sub(r"(?m)^# (\[\[|\w+ = )", r"\1", text))
    assert len(load_settings(path).sinks) == 2


def test_every_field_of_a_result_is_described():
    page = (DOCS / "results.md").read_text()
    fields = (
        field.name
        for result_class in (CatalogueEvent, Catalogue, PopulationLimit)
        for field in dataclasses.fields(result_class)
    )
    assert [name for name in fields if f"`{name}`" not in page] == []


def test_every_alarm_is_explained_and_uses_real_metrics():
    rules = (ROOT / "deploy" / "alerts.yaml").read_text()
    explained = re.findall(r"^\| (Gwnu\w+)", (DOCS / "operations.md").read_text(), re.MULTILINE)
    assert re.findall(r"alert: (\w+)", rules) == explained
    tables = {
        "": metrics._DAEMON,
        "source_": metrics._SOURCE,
        "sink_": metrics._SINK,
        "detector_": metrics._DETECTOR,
    }
    known = {f"gwnu_{prefix}{row[0]}" for prefix, rows in tables.items() for row in rows}
    assert set(re.findall(r"gwnu_\w+", rules)) <= known
