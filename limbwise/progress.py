"""Progress bars, which only the command line shows."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def shown() -> Iterator[None]:
    """Draw the bars of all that is `tracked` within, on the standard error stream."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
    ) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)
            display.live.transient = not display.tasks


def tracked(items: Iterable[Item], label: str, total: int, keep: bool = True) -> Iterator[Item]:
    """The items, counted by a bar, which stays on the screen afterwards if `keep` is set."""
    display = _display.get()
    if display is None or total < 2:
        yield from items
        return
    task = display.add_task(label, total=total)
    for item in items:
        yield item
        display.advance(task)
    if not keep:
        display.remove_task(task)
