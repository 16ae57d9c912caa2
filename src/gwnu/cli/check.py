"""`gwnu check`: whether the daemon would work with these settings."""

import typer

from gwnu.cli.common import Config


def check(config: Config = None) -> None:
    """Try the settings, sources and sinks, without publishing. Exits with 1 if any fails."""
    from gwnu.service.checks import run_checks
    from gwnu.service.store.access import find_state_dir
    from gwnu.settings.loading import load_settings

    settings = load_settings(config).model_copy(update={"state_dir": find_state_dir(config)})
    failed = False
    for verdict, part, words in run_checks(settings):
        print(f"{verdict:4} {part}: {words}", flush=True)
        failed |= verdict == "FAIL"
    raise typer.Exit(int(failed))
