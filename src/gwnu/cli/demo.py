"""`gwnu demo`, which runs the real daemon on simulated messages and a fast clock."""

from pathlib import Path
from typing import Annotated

import typer

from gwnu.cli.common import stop_signal
from gwnu.disk import save


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the status page until you press Ctrl-C.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the simulated merger's alert and neutrinos here."),
    ] = None,
) -> None:
    """Watch the daemon work on simulated alerts. It needs no account and no network."""
    from rich.console import Console

    console = Console(stderr=True, highlight=False, soft_wrap=True)
    console.print("[bold]gwnu demo.[/] Everything here is simulated; nothing leaves this machine.")
    if not console.is_terminal:
        console.print("Compiling the kernels, which takes about 15 s the first time…")
    with console.status("Compiling the kernels, which takes about 15 s the first time"):
        from gwnu.io.search_loader import load_search, warm_up
        from gwnu.service.demo import SPEED, play, running_daemon
        from gwnu.settings.search import SearchSettings
        from gwnu.simulate.scenario import make_scenario

        search = load_search(SearchSettings())
        warm_up(search)
        scenario = make_scenario(*search.network().streams)
    if out:
        save(out / "alert.json", scenario.merger_alert)
        save(out / "neutrinos.jsonl", scenario.merger_neutrinos)
    console.print(
        f"The daemon runs at {SPEED} times real time. Lines that start with a time are its log.\n"
    )
    with stop_signal() as stop, running_daemon(search, scenario, serve=serve) as daemon:
        play(
            daemon,
            scenario,
            stop,
            lambda caption: console.print(f"\n▶ {caption}", style="bold cyan"),
        )
        if serve and not stop.is_set():
            console.print(f"\nThe status page is at {daemon.url} until you press Ctrl-C.")
            stop.wait()
    console.print("\nThat was simulated. Next: gwnu score --help, or gwnu run.")
