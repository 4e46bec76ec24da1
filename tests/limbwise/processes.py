"""Processes that the tests of batch runs start, and a job that kills its worker."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

TESTS = Path(__file__).parents[1]


class Processes:
    """Each has its own process group, and may use loopback alone. All are killed at the end."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            kill(process)

    def start(self, *arguments, **variables):
        paths = os.pathsep.join(map(str, (TESTS / "limbwise" / "loopback", TESTS.parent)))
        environment = os.environ | {"PYTHONPATH": paths, "SOCKET_LOG": str(self.folder / "sockets.log")}
        log = self.folder / f"process-{len(self.started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, arguments)],
                env=environment | variables,
                cwd=self.folder,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        process.log = log
        self.started.append(process)
        return process

    def hosts(self):
        return set((self.folder / "sockets.log").read_text().split()[1::2])


def kill(process):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_until(condition, seconds=300):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.01)
    return value


class DeadlyJob:
    """Scan 2 ends the process that works on it."""

    sounder = None

    def __call__(self, task):
        if task == 2:
            time.sleep(0.1)  # so that the next scan is waiting behind it
            os._exit(1)
        return "done"

    def failure(self, number, cause):
        return str(cause)


if __name__ == "__main__":
    from limbwise.batch import run_scans
    from limbwise.workers import start_early
    from tests.limbwise import processes

    start_early(2)
    tasks = ((number, number) for number in range(8))
    for number, outcome in sorted(run_scans(processes.DeadlyJob(), tasks, 8, "", [], 2, None)):
        print(number, outcome)
