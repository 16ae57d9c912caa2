"""Progress on standard error: bars on a terminal, and a line for each tenth in a log."""

from typing import Self

from rich.console import Console
from rich.progress import Progress, TaskID


class ProgressMeter:
    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._bars = Progress(console=self._console, disable=not self._console.is_terminal)
        self._tasks: dict[str, TaskID] = {}
        self._tenths: dict[str, int] = {}

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def say(self, text: str) -> None:
        self._console.print(text, markup=False, soft_wrap=True)

    def show(self, work: str, done: int, total: int) -> None:
        if work not in self._tasks:
            self._tasks[work] = self._bars.add_task(work, total=total)
        self._bars.update(self._tasks[work], completed=done)
        tenths = 10 * done // max(total, 1)
        if tenths > self._tenths.get(work, 0) and not self._console.is_terminal:
            self._tenths[work] = tenths
            self._console.print(f"{work}: {10 * tenths}%")
