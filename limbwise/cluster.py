"""Scans on dask.distributed."""

import logging
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

import dask
from distributed import Client, LocalCluster, WorkerPlugin, as_completed, get_worker

from limbwise import __version__
from limbwise.batch import Job, on_one_blas_thread
from limbwise.errors import InputError
from limbwise.progress import tracked
from limbwise.records import Record
from rtm.jit import set_threads

_CONNECT_TIMEOUT_S, _WORKER_TIMEOUT_S = 10, 120
_TASKS_PER_THREAD = 3  # enough to keep a worker busy, and few enough that memory does not grow with the file
# Sampling every thread's stack a hundred times a second takes several per cent of a worker's time.
_LOCAL_SETTINGS = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}


class _JobPlugin(WorkerPlugin):
    """Gives the job to every worker, also to one that joins or restarts later."""

    def __init__(self, job: Job) -> None:
        self._version, self._pickled = __version__, pickle.dumps(job)

    def setup(self, worker: Any) -> None:
        if self._version != __version__:
            raise InputError(f"a worker has limbwise {__version__}, but this is {self._version}")
        set_threads(1)
        self.job = pickle.loads(self._pickled)


def _work(plugin: str, task: Any, prepare: Callable | None = None) -> bytes:
    """The result and the warnings, already pickled: dask is slow to size and walk a dict of many arrays."""
    job = get_worker().plugins[plugin].job  # type: ignore[attr-defined]
    with warnings.catch_warnings(record=True) as caught:
        result = on_one_blas_thread(prepare, job.sounder) if prepare else on_one_blas_thread(job, task)
    return pickle.dumps((result, [warning.message for warning in caught]))


def _result(future: Any) -> Any:
    result, caught = pickle.loads(future.result())
    for warning in caught:
        warnings.warn(warning, stacklevel=1)
    return result


def _connect(stack: ExitStack, workers: int, scheduler: str | None) -> Client:
    if scheduler is None:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        options: dict[str, Any] = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "silence_logs": logging.CRITICAL,
        }
        options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # or two runs compete for one port
        cluster = stack.enter_context(
            LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=0, **options)
        )
        return stack.enter_context(Client(cluster, set_as_default=False))
    try:
        client = stack.enter_context(Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False))
    except (OSError, ValueError) as fault:
        raise InputError(f"{scheduler}: no dask scheduler answers there: {fault}") from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
    except TimeoutError:
        raise InputError(f"{scheduler}: the scheduler has no workers; start one with `dask worker`") from None
    return client


def on_cluster(
    job: Job,
    tasks: Iterable[tuple[int, Any]],
    preparations: list[Callable],
    workers: int,
    scheduler: str | None,
) -> Iterator[tuple[int, Record]]:
    with ExitStack() as stack:
        client, plugin = _connect(stack, workers, scheduler), f"limbwise-{uuid.uuid4().hex}"
        try:
            client.register_plugin(_JobPlugin(job), name=plugin)
        except (ImportError, AttributeError) as fault:
            raise InputError(
                f"{scheduler}: the scheduler and its workers need this version of limbwise: {fault}"
            ) from None
        stack.callback(_release, client, plugin)
        preparing = [client.submit(_work, plugin, None, prepare, pure=False) for prepare in preparations]
        for future in tracked(
            as_completed(preparing, loop=client.loop), "tables", len(preparing), keep=False
        ):
            _result(future)
        waiting, numbers = iter(tasks), dict[Any, int]()
        running = as_completed(loop=client.loop)

        def fill() -> None:
            room = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(numbers)
            for number, task in islice(waiting, max(room, 0)):
                future = client.submit(_work, plugin, task, pure=False)
                numbers[future.key] = number
                running.add(future)

        fill()
        for future in running:
            number = numbers.pop(future.key)
            if future.cancelled():
                raise InputError(
                    f"{scheduler or 'the local cluster'}: the scheduler was lost; finished scans are kept"
                )
            try:
                record = _result(future)
            except Exception as cause:
                record = job.failure(number, cause)
            future.release()
            fill()
            yield number, record


def _release(client: Client, plugin: str) -> None:
    with suppress(Exception):  # the scheduler may be gone, and the fault that says so is on its way
        client.unregister_worker_plugin(plugin)
