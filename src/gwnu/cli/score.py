"""`gwnu score`: one event, from files."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gwnu.cli.common import Columns, Config, Seed, Trials, declared_columns, save, warn
from gwnu.model.errors import InputError

if TYPE_CHECKING:
    from gwnu.formats.output.notice import Notice
    from gwnu.model.events import GwAlert
    from gwnu.model.result import Analysis


def score(
    gw: Annotated[
        str, typer.Argument(metavar="GW", help="An alert, a sky map, or a superevent id.")
    ],
    neutrinos: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[NEUTRINOS]...",
            help="Tables, JSON or notices. DETECTOR=FILE says whose tracks a file holds.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    notice: Annotated[bool, typer.Option("--notice", help="Print the GCN notice.")] = False,
    trials: Trials = None,
    seed: Seed = None,
    p_terrestrial: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="Make it a low-significance search, with this chance of noise."
        ),
    ] = None,
    snr: Annotated[float | None, typer.Option(metavar="X", help="The GW's network SNR.")] = None,
    gw_time: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="TIME", help="The GW's, if its map lacks it: ISO 8601, MJD or GPS."
        ),
    ] = None,
    instruments: Annotated[
        str | None, typer.Option(metavar="H1,L1", help="The GW's, if its map lacks them.")
    ] = None,
    column: Columns = None,
    config: Config = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the result, notice, circular, map and picture."),
    ] = None,
) -> None:
    """Score one GW against neutrinos. --trials 0 skips the p-values."""
    if as_json and notice:
        raise InputError("--json and --notice cannot be combined; --out writes both")
    from gwnu.api import analyse
    from gwnu.config import load_settings
    from gwnu.formats.output.notice import write_notice
    from gwnu.formats.output.result import write_result

    settings = load_settings(config)
    candidate, analysis = analyse(
        settings, gw, neutrinos or None, trials=trials, seed=seed, p_terrestrial=p_terrestrial,
        snr=snr, time=gw_time, instruments=instruments, columns=declared_columns(column),
        config=config,
    )  # fmt: skip
    made = _notice(analysis, candidate.alert, settings.reporter) if notice or out else {}
    if out:
        _write(out, analysis, made)
    if as_json or notice:
        for warning in analysis.result.warnings:  # the table shows them itself
            warn(warning)
        print(write_notice(made, indent=2) if notice else write_result(analysis.result, indent=2))
    else:
        from rich.console import Console

        from gwnu.report.terminal import render

        Console(highlight=False).print(render(analysis.result))


def _notice(analysis: "Analysis", alert: "GwAlert | None", reporter: str) -> "Notice":
    from gwnu.formats.output.notice import make_notice
    from gwnu.formats.timestamps import from_iso
    from gwnu.model.notice import Heading, is_archival

    result = analysis.result
    # A bare map names no superevent, so it is named for its time, as catalogues do.
    moment = result.gw_time[2:19].replace("-", "").replace(":", "").replace("T", "_")
    heading = Heading(
        superevent_id=result.superevent_id or f"GW{moment}",
        sample=result.sample,
        record_number=1,
        alert_type="initial",
        final=True,
        test=bool(alert and alert.test),
        archival=is_archival(from_iso(result.gw_time), time.time()),
        issued_s=time.time(),
        reporter=reporter,
        gw_alert_kind=alert.kind if alert else None,
        gw_alert_created_s=alert.created_s if alert else None,
    )
    return make_notice(heading, result, analysis.joint_map)


def _write(folder: Path, analysis: "Analysis", notice: "Notice") -> None:
    from gwnu.formats.output.circular import draft_circular
    from gwnu.formats.output.notice import joint_fits, write_notice
    from gwnu.formats.output.result import write_result
    from gwnu.report import products
    from gwnu.report.picture import draw

    save(folder / products.RESULT, f"{write_result(analysis.result, indent=2)}\n".encode())
    save(folder / products.NOTICE, f"{write_notice(notice, indent=2)}\n".encode())
    save(folder / products.CIRCULAR, draft_circular(notice).encode())
    save(folder / products.PICTURE, draw(analysis))
    if analysis.joint_map:
        save(folder / products.SKYMAP, joint_fits(analysis.result, analysis.joint_map))
    else:
        (folder / products.SKYMAP).unlink(missing_ok=True)  # an earlier result's would mislead
        typer.echo("No neutrino comes near the map, so there is no joint map to write.", err=True)
