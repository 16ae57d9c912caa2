"""Tables that gwnu makes by itself, from simulated triggers, for models that have none.

Each model has a file of its own, in the daemon's state folder or, from the command, in the cache.
"""

import contextlib
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from pathlib import Path

from gwnu.calibration.tables import load_tables, pack_tables
from gwnu.disk import cache_dir, write_atomically
from gwnu.model.errors import InputError
from gwnu.model.priors import SearchSettings
from gwnu.search.population import Tables
from gwnu.search.search import Search

TRIGGERS = 80
_MOST_TRIALS = 2400  # for each; more triggers do more for a table than more trials
_FOLDER = "calibration"


def folder_in(state_dir: Path | None) -> Path:
    return (state_dir or cache_dir()) / _FOLDER


def use_own_tables(search: Search, state_dir: Path | None) -> None:
    """Where the search has no others."""
    for folder in (folder_in(state_dir), folder_in(None)):
        for model in sorted(search.lacking()):
            with contextlib.suppress(InputError):  # absent, or damaged and so made again
                own, others = load_tables(folder / f"{model}.npz"), search.tables
                basis = (
                    others.basis if own.basis in others.basis else f"{others.basis}; {own.basis}"
                )
                search.tables = Tables(others.curves | own.curves, basis)


def make_own_tables(
    settings: SearchSettings, models: Iterable[str], triggers: int, folder: Path, pool: Executor,
    advance: Callable[[], None],
) -> None:  # fmt: skip
    """It resumes, if it was interrupted."""
    from gwnu.calibration.job import calibrate  # slow to import, and seldom needed
    from gwnu.calibration.subjects import simulated

    models, saved = sorted(models), folder / "partial"
    saved.mkdir(parents=True, exist_ok=True)  # to fail before the work, if at all
    settings = settings.model_copy(update={"trials": min(settings.trials, _MOST_TRIALS)})
    tables = calibrate(simulated(triggers), settings, pool, saved, advance, models)
    for model in models:
        curves = {table: curve for table, curve in tables.curves.items() if table.model == model}
        write_atomically(folder / f"{model}.npz", pack_tables(Tables(curves, tables.basis)))
    shutil.rmtree(saved, ignore_errors=True)
