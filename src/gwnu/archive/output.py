"""The folder that `--out` names."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwnu.archive.plots import plots_of
from gwnu.archive.results import Catalogue
from gwnu.archive.search import EVENTS, Scored
from gwnu.archive.table import write_json, write_table
from gwnu.archive.together import limits_of
from gwnu.disk import save
from gwnu.model.priors import Priors
from gwnu.report import products

_ALPHAS = np.geomspace(1, 1e-3, 151).tolist()


def write_catalogue(
    out: Path, catalogue: Catalogue, scored: Sequence[Scored], priors: Priors
) -> None:
    """The events' own products were written as they came."""
    files = {f"catalogue.{kind}": write_table(catalogue, kind) for kind in ("ecsv", "csv")}
    files["catalogue.json"] = f"{write_json(catalogue)}\n".encode()
    for name, data in (files | plots_of(catalogue, limits_of(scored, priors, _ALPHAS))).items():
        save(out / name, data)
    names = {event.name for event in catalogue.events}
    for result in [*(out / EVENTS).glob(f"*/{products.RESULT}")]:
        if result.parent.name not in names:  # of an earlier run, and so misleading
            products.write_files(result.parent, {})
            with contextlib.suppress(OSError):  # the user's own files stay
                result.parent.rmdir()
