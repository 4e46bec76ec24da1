"""Progress bars, which only the command line shows."""

from collections.abc import Callable, Iterable, Iterator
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

    class Bars(Progress):
        def add_task(self, *arguments: Any, **options: Any) -> Any:
            self.start()  # only now, so that a run without bars prints nothing
            return super().add_task(*arguments, **options)

    display = Bars(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True))
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        if display.live.is_started:
            display.live.transient = not display.tasks
            display.stop()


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


@contextmanager
def counted(label: str) -> Iterator[Callable[[int], None]]:
    """A function to call with the bytes received so far. The bar appears at its first call."""
    display, tasks = _display.get(), list[int]()

    def count(received: int) -> None:
        if display is not None:
            if not tasks:
                tasks.append(display.add_task(label, total=None))
            display.update(tasks[0], description=f"{label}, kB", completed=received // 1000)

    yield count
    for task in tasks:
        size = next(one.completed for one in display.tasks if one.id == task) or 1
        display.update(task, total=size, completed=size)
