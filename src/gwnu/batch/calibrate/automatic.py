"""Makes calibration tables from simulated triggers, for models that have none."""

import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from pathlib import Path

from gwnu.batch.calibrate.candidates import simulated_candidates
from gwnu.batch.calibrate.runner import calibrate
from gwnu.disk import write_atomically
from gwnu.io.calibration.file import pack_tables
from gwnu.search.significance.population import CalibrationTables
from gwnu.settings.search import SearchSettings

_MOST_TRIALS = 2400  # for each; more triggers do more for a table than more trials


def make_automatic_tables(
    settings: SearchSettings, models: Iterable[str], triggers: int, folder: Path, pool: Executor,
    advance: Callable[[], None],
) -> None:  # fmt: skip
    """It resumes, if it was interrupted."""
    models, saved = sorted(models), folder / "partial"
    saved.mkdir(parents=True, exist_ok=True)  # to fail before the work, if at all
    settings = settings.model_copy(update={"trials": min(settings.trials, _MOST_TRIALS)})
    tables = calibrate(simulated_candidates(triggers), settings, pool, saved, advance, models)
    for model in models:
        curves = {table: curve for table, curve in tables.curves.items() if table.model == model}
        write_atomically(
            folder / f"{model}.npz", pack_tables(CalibrationTables(curves, tables.basis))
        )
    shutil.rmtree(saved, ignore_errors=True)
