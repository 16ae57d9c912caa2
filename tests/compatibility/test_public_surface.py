"""Nothing that a release offered to users' programs has gone missing."""

import json
from pathlib import Path

import pytest

from support.data import DATA, needs_data
from support.surface import commands, surface

RELEASES = sorted(Path(__file__).parent.glob("surface-*.json"))


def test_every_released_name_is_still_there():
    assert RELEASES
    current = surface()
    missing = []
    for release in RELEASES:
        for kind, names in json.loads(release.read_text()).items():
            missing += [(release.name, kind, name) for name in names if name not in current[kind]]
    assert missing == []


@needs_data
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_our_record_agrees_with_the_list_that_came_with_the_release(release):
    commit = release.stem.removeprefix("surface-")
    listed = json.loads((DATA.parent / "released" / commit / "surface.json").read_text())
    options = {
        f"gwnu {command} {option}"
        for command, spellings in listed["options"].items()
        for option in spellings
        if option != "--help"
    }
    recorded = json.loads(release.read_text())
    assert options <= set(recorded["commands"]) <= set(commands())
    assert set(listed["metrics"]) <= {line.split()[0] for line in recorded["metrics"]}
