"""The commands of docs/operations.md, so that tests run the page and not a copy of it."""

import re

from support.data import ROOT


def blocks(heading):
    """Return the indented blocks under `heading`, each as a list of commands."""
    page = (ROOT / "docs" / "operations.md").read_text()
    [section] = re.findall(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", page, re.MULTILINE | re.DOTALL)
    blocks = re.findall(r"(?:^    .*\n)+", section, re.MULTILINE)
    return [[line.strip() for line in block.splitlines()] for block in blocks]


def installs_python_packages(command):
    """These commands take too long under emulation, so they run in a chroot of the guest's disk."""
    return command.startswith(("python3 -m venv ", "/opt/gwnu/bin/pip "))
