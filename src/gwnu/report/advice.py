"""Completes the command that a warning recommends, so that the user can type it as it stands."""

import os
import shlex
from collections.abc import Iterable

from gwnu.io.paths import PathLike
from gwnu.model.codes import code_of


def with_advice(warnings: Iterable[str], config: PathLike | None) -> tuple[str, ...]:
    """Return the warnings without repeats, adding `--config` to the advice to calibrate."""
    option = f" --config {shlex.quote(os.fspath(config))}" if config else ""
    advised = []
    for warning in dict.fromkeys(warnings):
        if code_of(warning) == "uncalibrated":
            warning = warning.replace("gwnu calibrate", f"gwnu calibrate{option}")
        advised.append(warning)
    return tuple(advised)
