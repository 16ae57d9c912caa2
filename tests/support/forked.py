"""The command as a real process, forked from one that has done its imports and loaded its kernels.

That saves two seconds a start. Tests of the start itself use the installed command.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
from pathlib import Path
from subprocess import CompletedProcess

import pytest

from support import command
from support.data import ROOT

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["support.preloaded"])


def _main(arguments, cwd, env, paths):
    from gwnu.cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for descriptor, path in enumerate(paths, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv = ["gwnu", *arguments]
    main()


class Process:
    """A forked `gwnu` command, with the methods of Popen that tests use."""

    def __init__(self, arguments, cwd, env, paths):
        for path in paths:
            path.touch()
        given = list(map(str, arguments)), cwd or Path.cwd(), env, paths
        self._process = _CONTEXT.Process(target=_main, args=given)
        with pytest.MonkeyPatch.context() as patch:  # the server ignores sys.path before 3.12
            patch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def gwnu(*arguments, expect=0, cwd=None, env=None):
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "out"), Path(folder, "log")
        status = Process(arguments, cwd, os.environ | (env or {}), paths).wait()
        done = CompletedProcess(arguments, status, *(path.read_text() for path in paths))
    assert status == expect, done.stdout + done.stderr
    return done


class Running(command.Running):
    run_once = staticmethod(gwnu)

    def launch(self, paths):
        return Process(["run", *self.options], self.folder, self._env, paths)
