"""The installed `gwnu` command, run once or as a daemon."""

import itertools
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import httpx

from gwnu.disk import write_atomically
from support.waiting import until

GWNU = Path(sys.executable).with_name("gwnu")
FEW_TRIALS = {"GWNU_SEARCH__TRIALS": "1500"}  # for tests that do not look at a p-value's digits


def gwnu(*arguments, expect=0, cwd=None, env=None):
    """Run the command, check its exit status, and return the finished process."""
    done = subprocess.run(
        [GWNU, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | (env or {}),
    )
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def write_toml(path, settings):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{key}" = {text(item)}' for key, item in value.items()) + "}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(text, value))}]"
        return json.dumps(value, default=str)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in settings.items()))
    return path


class Running:
    """`gwnu run` in a folder. Without settings it has no configuration file."""

    run_once = staticmethod(gwnu)

    def __init__(self, folder, env=None, **settings):
        folder.mkdir(exist_ok=True)
        self.folder, self.process, self._numbers = folder, None, itertools.count()
        self._env = {**os.environ, "GWNU_STATUS__PORT": "0", **(env or {})}
        self._env |= {} if "search" in settings else FEW_TRIALS
        self.options = ["--config", write_toml(folder / "gwnu.toml", settings)] if settings else []

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        if self.process.poll() is None:
            self.kill()
        if kind:
            print(self.log_text[-6000:])

    def launch(self, paths):
        with paths[0].open("ab") as out, paths[1].open("ab") as log:
            return subprocess.Popen(
                [GWNU, "run", *self.options], cwd=self.folder, stdout=out, stderr=log, env=self._env
            )

    def start(self, wait=True):
        before = len(self.logs("ready"))
        self.process = self.launch((self.folder / "out", self.folder / "log"))
        if wait:
            until(lambda: len(self.logs("ready")) > before or self.process.poll() is not None)
            assert self.process.poll() is None, self.log_text
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(30) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    def drop(self, *contents):
        for content in contents:
            write_atomically(self.folder / "inbox" / f"{next(self._numbers):05}", content)

    def command(self, *arguments, **options):
        return self.run_once(*arguments, *self.options, cwd=self.folder, **options).stdout

    @property
    def log_text(self):
        path = self.folder / "log"
        return path.read_text() if path.exists() else ""

    def logs(self, event=None, **fields):
        """Return the log lines with this event and fields, less any that a kill cut short."""
        lines = [
            json.loads(line)
            for line in self.log_text.split("\n")[:-1]
            if line.count('"event"') == 1 and line.endswith("}")
        ]
        return [x for x in lines if event in (None, x["event"]) and fields.items() <= x.items()]

    def wait_for_log(self, event, count=1, **fields):
        until(lambda: len(self.logs(event, **fields)) >= count, f"{count} of {event} {fields}")
        return self.logs(event, **fields)[count - 1]

    @property
    def notices(self):
        return [strict_json(line) for line in (self.folder / "out").read_text().split("\n")[:-1]]

    @property
    def url(self):
        return self.logs("ready")[-1]["status"]

    def get(self, path, **options):
        return httpx.get(self.url + path.removeprefix("/"), timeout=90, **options)
