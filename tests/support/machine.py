"""A virtual machine with one emulated processor and no network, driven through a serial port."""

import base64
import json
import queue
import subprocess
import threading
import time

from support.guest_disk import CHECKOUT

_LONGEST_WAIT_S = 1800  # it ends a hang, and measures nothing


class Machine:
    """Boots the disk in `folder` without changing it. `archive` becomes /dev/vdb."""

    def __init__(self, folder, console, archive=None):
        self._command = [
            *("qemu-system-x86_64", "-accel", "tcg", "-nic", "none", "-nodefaults"),
            *("-cpu", "Nehalem", "-smp", "1", "-m", "3G", "-display", "none"),
            *("-rtc", "base=2030-01-01T00:00:00", "-serial", f"file:{console}"),
            *("-kernel", folder / "vmlinuz", "-initrd", folder / "initrd.img"),
            *("-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off fsck.mode=skip"),
            *("-drive", f"file={folder / 'disk'},format=raw,if=virtio,snapshot=on"),
            *(("-drive", f"file={archive},format=raw,if=virtio,readonly=on") if archive else ()),
            *("-device", "virtio-rng-pci", "-device", "virtio-serial-pci"),
            *("-chardev", "stdio,id=agent", "-device", "virtserialport,chardev=agent,name=agent"),
        ]
        self._console, self._replies = console, queue.Queue()

    def __enter__(self):
        self._qemu = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        threading.Thread(target=self._read_replies, daemon=True).start()
        try:
            self.wait_for_boot()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._qemu.wait()

    def wait_for_boot(self):
        assert self._reply() == "booted"

    def attempt(self, script, stdin=b""):
        """Run a shell script as root in the checkout. Return its exit status and its output."""
        request = {"script": script, "cwd": CHECKOUT, "stdin": base64.b64encode(stdin).decode()}
        self._qemu.stdin.write(json.dumps(request).encode() + b"\n")
        self._qemu.stdin.flush()
        started = time.monotonic()
        status, output = self._reply()
        if (took_s := time.monotonic() - started) > 10:
            print(f"\n{took_s:5.0f} s  {script}", end=" ", flush=True)
        return status, output.strip()

    def run(self, script, stdin=b""):
        """Run a shell script that must succeed, and return its output."""
        status, output = self.attempt(script, stdin)
        assert status == 0, f"{script} exited with {status}:\n{output}"
        return output

    def until(self, condition, what):
        """Return the first true value of `condition()`. Asking is slow, so it asks seldom."""
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while True:
            asked = time.monotonic()
            if value := condition():
                return value
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            time.sleep(min(3 + 4 * (time.monotonic() - asked), 30))

    def _read_replies(self):
        for line in self._qemu.stdout:
            self._replies.put(json.loads(line))
        self._replies.put(None)

    def _reply(self):
        try:
            reply = self._replies.get(timeout=_LONGEST_WAIT_S)
        except queue.Empty:
            reply = None
        assert reply, f"the machine does not answer:\n{self._console.read_text()[-3000:]}"
        return reply


def json_lines(log, **fields):
    """Return the log entries or notices in `log` that have these fields."""
    entries = [json.loads(x) for x in log.splitlines() if x.startswith("{") and x.endswith("}")]
    return [entry for entry in entries if fields.items() <= entry.items()]


def assert_draws_picture(machine, event):
    """Fetch the picture of the event's tracks from the status server."""
    details = json.loads(machine.run(f"curl -fsS 127.0.0.1:8470/api/events/{event}"))
    number = max(
        revision["id"] for revision in details["revisions"] if revision["result"]["neutrinos"]
    )
    machine.run(f"curl -fsS -o /tmp/picture 127.0.0.1:8470/results/{number}/picture.png")
    assert machine.run("head -c 4 /tmp/picture").endswith("PNG")
