"""`gwnu check`, which tests whether the daemon would work with the given settings."""

import typer

from gwnu.cli.common import Config


def check(config: Config = None) -> None:
    """Test the settings, sources and sinks without publishing anything.

    The exit status is 1 if any check fails.
    """
    from gwnu.service.checks import run_checks
    from gwnu.service.store.access import find_state_dir
    from gwnu.settings.loading import load_settings

    settings = load_settings(config).model_copy(update={"state_dir": find_state_dir(config)})
    failed = False
    for status, part, message in run_checks(settings):
        print(f"{status:4} {part}: {message}", flush=True)
        failed |= status == "FAIL"
    raise typer.Exit(int(failed))
