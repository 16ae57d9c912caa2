"""Warnings that name a command, as the user would have to type it."""

import os
import shlex
from collections.abc import Iterable

from gwnu.io.paths import PathLike
from gwnu.search.analysis import UNCALIBRATED


def with_advice(warnings: Iterable[str], config: PathLike | None) -> tuple[str, ...]:
    """Each once."""
    option = f" --config {shlex.quote(os.fspath(config))}" if config else ""
    advice = UNCALIBRATED.replace("gwnu calibrate", f"gwnu calibrate{option}")
    return tuple(advice if each == UNCALIBRATED else each for each in dict.fromkeys(warnings))
