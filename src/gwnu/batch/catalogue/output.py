"""The folder that `--out` names."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwnu.batch.catalogue.plots import plots_of
from gwnu.batch.catalogue.results import Catalogue
from gwnu.batch.catalogue.runner import EVENTS, ScoredEvent
from gwnu.batch.catalogue.stacking import limits_of
from gwnu.batch.catalogue.writers import write_json, write_table
from gwnu.disk import save
from gwnu.report import products
from gwnu.settings.search import Priors

_ALPHAS = np.geomspace(1, 1e-3, 151).tolist()


def write_catalogue(
    out: Path, catalogue: Catalogue, scored: Sequence[ScoredEvent], priors: Priors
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
