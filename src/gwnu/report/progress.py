"""Reports progress on standard error."""

from typing import Self

from rich.console import Console
from rich.progress import Progress, TaskID


class ProgressMeter:
    """A context manager that shows progress bars on a terminal, or else a line for every 10%."""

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

    def print_line(self, text: str) -> None:
        """Print a line of plain text above the bars."""
        self._console.print(text, markup=False, soft_wrap=True)

    def show(self, label: str, done: int, total: int) -> None:
        """Report that `done` of `total` steps are finished in the stage with this label."""
        if label not in self._tasks:
            self._tasks[label] = self._bars.add_task(label, total=total)
        self._bars.update(self._tasks[label], completed=done)
        tenths = 10 * done // max(total, 1)
        if tenths > self._tenths.get(label, 0) and not self._console.is_terminal:
            self._tenths[label] = tenths
            self._console.print(f"{label}: {10 * tenths}%")
