"""Run tasks on local threads, or with dask on local processes or a cluster."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from multiprocessing import resource_tracker
from numbers import Integral
from queue import SimpleQueue
from typing import Any

from fractalseg.compute.threads import thread_count, thread_limit
from fractalseg.errors import InputError

Task = Callable[[], Generator[Any, None, Any]]  # yields wherever it may be stopped

# Each task may hold a gigabyte, so few run at once. Further cores are used inside the tasks.
DEFAULT_JOBS = 4
_LOCAL_CLUSTER = {
    # By default each freed array goes back to the system, and the next one must be paged in.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # These feed a dashboard that is not shown.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.tick.interval": "1s",
}
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_LOST_SCHEDULER = "The dask scheduler was lost. Start it again, and run again to resume."


class StoppedError(Exception):
    """The job was cancelled through `Workers.stop`."""


@dataclass(frozen=True)
class Workers:
    """`jobs` tasks at a time here, or as many as the cluster at `scheduler` has threads.

    `processes` starts a local cluster, which pays for many tasks that each hold the GIL at times.
    """

    jobs: int | None = None
    scheduler: str | None = None
    processes: bool = False
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, Integral) and self.jobs >= 1):
            raise InputError(f"jobs cannot be {self.jobs!r}. Give a whole number, 1 or more.")
        if not isinstance(self.scheduler, str | None):
            raise InputError(
                f"scheduler cannot be a {type(self.scheduler).__name__}. Give its address as "
                "text, such as a cluster's `scheduler_address`."
            )

    @property
    def width(self) -> int:
        """How many tasks run at once on this machine."""
        return int(self.jobs or min(thread_count(), DEFAULT_JOBS))

    def run(self, tasks: Iterable[Task]) -> Generator[tuple[int, Any], None, None]:
        """Yield each task's position and what it returned, as they finish.

        Tasks are drawn a few at a time, so they may hold data. One that kept killing its worker
        gives an InputError as its value; other errors are raised.
        """
        numbered = enumerate(tasks)
        if self.scheduler or (self.processes and self.width > 1):
            yield from self._on_cluster(numbered)
        else:
            yield from self._on_threads(numbered)

    def _on_threads(self, tasks: Iterator[tuple[int, Task]]) -> Iterator[tuple[int, Any]]:
        first = list(islice(tasks, self.width))
        threads, tasks = max(1, thread_count() // max(len(first), 1)), chain(first, tasks)
        running: dict[Future[Any], int] = {}
        # Ctrl-C in `concurrent.futures.wait` can leave the futures locked, and the pool never ends.
        ended = SimpleQueue[Future[Any]]()
        with ThreadPoolExecutor(self.width, thread_name_prefix="fractalseg-task") as pool:
            try:
                while True:
                    for index, task in islice(tasks, self.width + 1 - len(running)):
                        future = pool.submit(_finish, task, threads, self.stop)
                        running[future] = index
                        future.add_done_callback(ended.put)
                    if not running:
                        return
                    future = ended.get()
                    yield running.pop(future), future.result()
            except BaseException:
                self.stop.set()  # the other tasks end at their next step
                raise

    def _on_cluster(self, tasks: Iterator[tuple[int, Task]]) -> Iterator[tuple[int, Any]]:
        import distributed  # slow to import, and most runs do without it

        with ExitStack() as stack:
            client = self._connect(stack)
            threads = 1 if self.scheduler else max(1, thread_count() // self.width)
            running: dict[Any, int] = {}
            while True:
                room = 2 * _threads_of(client) - len(running)
                for index, task in islice(tasks, max(room, 0)):
                    with warnings.catch_warnings():
                        warnings.filterwarnings("ignore", "Sending large graph")
                        running[client.submit(_finish, task, threads, pure=False)] = index
                if not running:
                    return
                if self.stop.is_set():
                    raise StoppedError
                with suppress(TimeoutError, CancelledError), client.as_current():
                    distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    try:
                        value = future.result()
                    except distributed.KilledWorker:
                        value = InputError(
                            "Every worker that tried it died, probably out of memory. Use fewer "
                            "jobs or smaller tiles."
                        )
                    except CancelledError:  # a client cancels its tasks when it loses the scheduler
                        raise InputError(_LOST_SCHEDULER) from None
                    yield running.pop(future), value

    def _connect(self, stack: ExitStack) -> Any:
        import distributed

        address = self.scheduler or self._local_cluster(stack)
        log = logging.getLogger("distributed.client")
        log.addFilter(_is_no_cancelled_reconnect)
        stack.callback(log.removeFilter, _is_no_cancelled_reconnect)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No dask scheduler answers at {self.scheduler} ({error}). Check the address, such "
                "as tcp://127.0.0.1:8786, and that `dask scheduler` is running."
            ) from error
        return stack.enter_context(client)

    def _local_cluster(self, stack: ExitStack) -> Any:
        import dask
        import distributed

        stack.enter_context(dask.config.set(_LOCAL_CLUSTER))
        with interrupts_held():
            return stack.enter_context(
                distributed.LocalCluster(
                    n_workers=self.width,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    # With no address of its own, the status server would take port 8787.
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends. On POSIX, processes started in it never get it.

    A terminal sends Ctrl-C to every process of a command. Each worker would print a traceback, and
    dask cannot close a cluster that is half started.
    """
    pressed: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
            stack.callback(signal.signal, signal.SIGINT, handler)
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # starting it later would lift the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _is_no_cancelled_reconnect(record: logging.LogRecord) -> bool:
    """A client that is closed while it seeks a lost scheduler logs a needless traceback."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "CancelledError")


def _threads_of(client: Any) -> int:
    try:
        if not (threads := client.nthreads()):
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        return max(1, int(sum(threads.values())))
    except (OSError, TimeoutError) as error:
        raise InputError(
            f"The cluster has had no worker for {_WORKER_SECONDS} s, or is gone. Start one with "
            "`dask worker ADDRESS`, and run again to resume."
        ) from error


def _finish(task: Task, threads: int, stop: threading.Event | None = None) -> Any:
    job = task()
    with thread_limit(threads):
        try:
            while stop is None or not stop.is_set():
                next(job)
        except StopIteration as end:
            return end.value
        finally:
            job.close()
    raise StoppedError
