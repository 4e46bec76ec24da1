"""Many scans: one after another in this process, or side by side on a dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, Protocol

from threadpoolctl import ThreadpoolController

from limbwise.errors import InputError
from limbwise.progress import tracked
from limbwise.records import Record


class Job(Protocol):
    """The work on one scan. It holds all its inputs, so that a worker needs none of our files."""

    @property
    def sounder(self) -> Any: ...

    def __call__(self, task: Any, /) -> Record: ...

    def failure(self, number: int, cause: BaseException) -> Record:
        """The record of a scan that raised, or that killed its workers."""
        ...


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def on_one_blas_thread(function: Callable, argument: Any) -> Any:
    """Our matrices are too small to gain from BLAS's threads, and its sums depend on their number."""
    with _blas().limit(limits=1):
        return function(argument)


def attempt(job: Job, number: int, task: Any) -> Record:
    try:
        return on_one_blas_thread(job, task)
    except Exception as cause:
        return job.failure(number, cause)


def run_scans(
    job: Job,
    tasks: Iterable[tuple[int, Any]],
    count: int,
    label: str,
    preparations: list[Callable],
    workers: int | None,
    scheduler: str | None,
) -> Iterator[tuple[int, Record]]:
    """Yield each task's number and record as it is finished."""
    if workers is not None and (scheduler or workers < 1):
        raise InputError("workers: must be at least 1, and cannot be given together with a scheduler")
    if count and (scheduler or min(workers or 1, count) > 1):
        from limbwise.cluster import on_cluster

        finished = on_cluster(job, tasks, preparations, min(workers or 1, count), scheduler)
    else:
        finished = _in_turn(job, tasks, preparations if count else [])
    return tracked(finished, label, count)


def _in_turn(
    job: Job, tasks: Iterable[tuple[int, Any]], preparations: list[Callable]
) -> Iterator[tuple[int, Record]]:
    for prepare in tracked(preparations, "tables", len(preparations), keep=False):
        on_one_blas_thread(prepare, job.sounder)
    for number, task in tasks:
        yield number, attempt(job, number, task)
