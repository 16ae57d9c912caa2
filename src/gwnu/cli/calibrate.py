"""`gwnu calibrate`: tables for p_population and the false-alarm rate."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from gwnu.cli.common import Config, Seed, Trials, save
from gwnu.model.errors import InputError


def calibrate(
    paths: Annotated[
        list[Path] | None, typer.Argument(help="Files or folders of maps or alerts.")
    ] = None,
    simulate: Annotated[
        int, typer.Option(metavar="N", min=0, help="Use N simulated triggers instead.")
    ] = 0,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write.")] = Path(
        "calibration.npz"
    ),
    trials: Trials = None,
    seed: Seed = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes; one a core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
    config: Config = None,
) -> None:
    """Build the population tables. If it is interrupted, run it again to resume."""
    if bool(paths) == bool(simulate):
        raise InputError("give either maps or alerts, or --simulate N")
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from gwnu.calibration import job
    from gwnu.calibration.subjects import Subject, one_per_event
    from gwnu.calibration.tables import pack_tables
    from gwnu.config import load_settings, with_trials

    settings = with_trials(load_settings(config).search, trials, seed)
    if not settings.trials:
        raise InputError("trials: a calibration needs some")
    subjects = [Subject(number) for number in range(simulate)] or one_per_event(
        paths or [], lambda path, cause: typer.echo(f"Skipped {path}: {cause}", err=True)
    )
    if not subjects:
        raise InputError("there is no usable map or alert in these files")
    saved = out.with_name(f"{out.name}.partial")
    if done := len(list(saved.glob("*.npz"))):
        typer.echo(f"Resuming, with {done} triggers in {saved}.", err=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with (
        job.executor(scheduler, workers) as pool,
        Progress(*columns, console=Console(stderr=True)) as progress,
    ):
        bar = progress.add_task("Calibrating", total=len(subjects))
        tables = job.calibrate(subjects, settings, pool, saved, lambda: progress.advance(bar))
    save(out, pack_tables(tables))
    shutil.rmtree(saved)
    print(
        f'Wrote {out}, from {tables.basis}.\nTo use it, set calibration = "{out}" under [search].'
    )
