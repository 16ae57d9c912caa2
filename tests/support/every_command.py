"""Gives the same files to `score`, `catalogue`, `replay` and the daemon's engine."""

import contextlib
import functools
import io
import json

import pytest

import gwnu
from gwnu.cli.replay import replay as replay_command
from gwnu.io.notices.result_json import read_result
from gwnu.io.search_loader import load_search, load_seasons
from gwnu.model.times import DAY_S
from gwnu.service.engine.scorer import Scorer
from support.command import write_toml
from support.engine import EngineHarness
from support.events import T0

COMMANDS = ("score", "catalogue", "replay", "engine")


@functools.cache
def _scorer(search):
    return Scorer(load_seasons(load_search(search)))


class ExactEngine(EngineHarness):
    """An engine that scores with its own search settings, and by default without trials."""

    def __init__(self, folder, **search):
        super().__init__(folder, search={"trials": 0, **search})

    def analyse(self, job):
        event, observation = _scorer(self.settings.search).prepare(self.store, job)
        return event.analyse(observation)

    def settle(self, t0=T0):
        """Let time pass until nothing more can happen to an event at `t0`."""
        start_s = max(self.now, t0 + 2 * DAY_S) - T0
        for wait_s in (0, 10, 20):
            self.work(start_s + wait_s)


class Commands:
    """Runs each command with these `[search]` settings. A GW is a file, or a folder of them."""

    def __init__(self, folder, t0=T0, **search):
        self.folder, self._t0, self._search = folder, t0, {"trials": 0, **search}
        self.config = write_toml(folder / "gwnu.toml", {"search": self._search})

    def write(self, name, *contents):
        """Write each content to a file of its own in a new folder, and return their paths."""
        (self.folder / name).mkdir()
        paths = [self.folder / name / f"{number:05}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return paths

    def write_gw(self, *alerts):
        """Write the alerts into a folder, and return that."""
        return self.write("gw", *alerts)[0].parent

    def run(self, command, gw, lists, **options):
        return getattr(self, command)(gw, lists, **options)

    def score(self, gw, lists, uptime=None):
        return gwnu.score(gw, lists, config=self.config, uptime=uptime)

    def catalogue(self, gw, lists, uptime=None):
        [event] = gwnu.catalogue(gw, lists, config=self.config, uptime=uptime).events
        return event

    def replay(self, gw, lists, uptime=None):
        [result] = self.replay_all(gw, lists, uptime=uptime)
        return result

    def replay_all(self, gw, lists, **options):
        """Return a result for each event, sample and time slide."""
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            replay_command([gw, *lists], as_json=True, config=self.config, **options)
        outcomes = [json.loads(line) for line in printed.getvalue().splitlines()]
        assert {outcome["status"] for outcome in outcomes} == {"final"}
        return [read_result(json.dumps(outcome)) for outcome in outcomes]

    def engine(self, gw, lists):
        """Deliver the alerts and then the lists, all after the window, and return the result."""
        engine = self.new_engine()
        alerts = sorted(gw.iterdir()) if gw.is_dir() else [gw]
        for path in (*alerts, *lists):
            engine.work(self._t0 - T0 + 5000, path.read_bytes())
        engine.settle(self._t0)
        [row] = engine.store.results.latest()
        return read_result(row["result"])

    def new_engine(self):
        return ExactEngine(self.folder / "state", **self._search)


def answer(result, exact=True):
    """Return what every command must agree on. Unless `exact`, numbers allow for rounding."""
    numbers = {
        "odds": result.odds,
        "noise_odds": result.noise_odds,
        "limit": result.e_iso_limit_erg,
    }
    if not exact:
        numbers = {key: value and pytest.approx(value, rel=1e-9) for key, value in numbers.items()}
    return {
        **numbers,
        "gw_time": result.gw_time,
        "model_version": result.model_version,
        "coverage": result.coverage,
        "detectors": result.detectors,
        "neutrinos": [(neutrino.detector, neutrino.id) for neutrino in result.neutrinos],
    }
