"""Runs in the guest: executes the scripts that support/machine.py sends, one JSON line each."""

import base64
import json
import subprocess
import time
from pathlib import Path

PORT = Path("/dev/virtio-ports/agent")

while not PORT.exists():
    time.sleep(0.5)
with PORT.open("r+b", buffering=0) as port, open(port.fileno(), "rb", closefd=False) as requests:

    def reply(value):
        data = json.dumps(value).encode() + b"\n"
        while data:
            data = data[port.write(data) :]

    reply("booted")
    for line in requests:
        request = json.loads(line)
        done = subprocess.run(
            ["/bin/sh", "-ec", request["script"]],
            cwd=request["cwd"],
            input=base64.b64decode(request["stdin"]),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        reply([done.returncode, done.stdout.decode(errors="replace")])
