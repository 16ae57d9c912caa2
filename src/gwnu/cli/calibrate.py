"""`gwnu calibrate`: tables for p_population and the false-alarm rate."""

import itertools
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwnu.cli.common import Config, Scheduler, Seed, Trials, Workers
from gwnu.disk import save
from gwnu.model.errors import InputError

if TYPE_CHECKING:
    from gwnu.settings.search import SearchSettings


def calibrate(
    paths: Annotated[
        list[Path] | None, typer.Argument(help="Files or folders of maps or alerts.")
    ] = None,
    simulate: Annotated[
        int, typer.Option(metavar="N", min=0, help="Use N simulated triggers instead.")
    ] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write; by default calibration.npz."),
    ] = None,
    trials: Trials = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
) -> None:
    """Build population tables: with no arguments, those that the settings lack. It resumes."""
    if paths and simulate:
        raise InputError("give either maps or alerts, or --simulate N")
    from gwnu.batch.calibrate import runner
    from gwnu.batch.calibrate.candidates import one_per_event, simulated_candidates
    from gwnu.batch.jobs.executors import executor
    from gwnu.io.calibration import automatic
    from gwnu.io.calibration.file import pack_tables
    from gwnu.settings.loading import load_settings, with_trials

    whole = load_settings(config)
    if not (settings := with_trials(whole.search, trials, seed)).trials:
        raise InputError("trials: a calibration needs some")
    if not (paths or simulate or out):
        _make_what_is_lacking(settings, whole.state_dir, scheduler, workers)
        return
    subjects = (
        one_per_event(paths, lambda path, cause: typer.echo(f"Skipped {path}: {cause}", err=True))
        if paths
        else simulated_candidates(simulate or automatic.TRIGGERS)
    )
    if not subjects:
        raise InputError("there is no usable map or alert in these files")
    out = out or Path("calibration.npz")
    saved = out.with_name(f"{out.name}.partial")
    if done := len(list(saved.glob("*.npz"))):
        typer.echo(f"Resuming, with {done} triggers in {saved}.", err=True)
    with executor(scheduler, workers) as pool, _progress(len(subjects)) as advance:
        tables = runner.calibrate(subjects, settings, pool, saved, advance)
    save(out, pack_tables(tables))
    shutil.rmtree(saved)
    print(
        f'Wrote {out}, from {tables.basis}.\nTo use it, set calibration = "{out}" under [search].'
    )


def _make_what_is_lacking(
    settings: "SearchSettings", state_dir: Path, scheduler: str | None, workers: int | None
) -> None:
    from gwnu.batch.calibrate.automatic import make_automatic_tables
    from gwnu.batch.jobs.executors import executor
    from gwnu.io.calibration import automatic
    from gwnu.io.search_loader import load_search

    lacking = {
        season: load_search(season, state_dir).missing_calibrations()
        for season in settings.seasons()
    }
    if not (lacking := {season: models for season, models in lacking.items() if models}):
        print("There are tables for these settings already.")
        return
    folder = automatic.tables_folder(None)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    with (
        executor(scheduler, workers) as pool,
        _progress(automatic.TRIGGERS * len(lacking)) as advance,
    ):
        for season, models in lacking.items():
            make_automatic_tables(season, models, automatic.TRIGGERS, folder, pool, advance)
    print(f"Wrote tables to {folder}, where every command with these settings finds them.")


@contextmanager
def _progress(total: int) -> Iterator[Callable[[], None]]:
    from gwnu.report.progress import ProgressMeter

    done = itertools.count(1)
    with ProgressMeter() as meter:
        meter.show("Calibrating", 0, total)
        yield lambda: meter.show("Calibrating", next(done), total)
