"""Sending work to a Dask cluster, and noticing when the cluster can no longer do it."""

import asyncio
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from threading import Event, Thread
from typing import Any

from kinsim.errors import InputError
from kinsim.threads import in_threads

PATIENCE = 30.0  # seconds without any worker, before giving up
_CONNECTION_SECONDS, _SECONDS_BETWEEN_LOOKS = 10, 0.5


class ClusterError(InputError, BrokenExecutor):
    """The cluster cannot go on. What it has finished is good."""


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at an address, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"') from None
    try:
        client = _interruptibly(partial(Client, address, timeout=_CONNECTION_SECONDS, set_as_default=False))
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
    executor = _WatchedExecutor(client, address)
    try:
        _interruptibly(executor.require_fit_workers)
        yield executor
    finally:
        executor.shutdown()


def _interruptibly(call: Callable[[], Any]) -> Any:
    """Dask waits ten seconds at a time, which is too long for Ctrl-C."""
    (result,) = in_threads(lambda _: call(), [None], 1)
    return result


def _worker_entry(version: str) -> Callable[..., tuple[str | None, Any]]:
    """What a worker runs. It gives what is wrong with the worker, if anything, or else the result of a pickled task.

    As a local function it is sent whole, so neither the scheduler nor the worker needs kinsim to unpack it.
    """

    def run(task: bytes | None = None) -> tuple[str | None, Any]:
        try:
            import kinsim.simulation  # noqa: F401

            installed = metadata.version("kinsim")
        except ImportError as error:
            return f"cannot import kinsim ({error})", None
        if installed != version:
            return f"has kinsim {installed}", None
        return None, task and pickle.loads(task)()

    return run


class _WatchedExecutor(Executor):
    """Dask waits for new workers for ever. Here a thread watches, and fails the open tasks if none comes."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._version = client, address, metadata.version("kinsim")
        self._open: dict[Future[Any], Any] = {}  # Dask's own future for each; it drops a task that nobody holds
        self._failure: ClusterError | None = None
        self._has_workers, self._closed = Event(), Event()
        Thread(target=self._watch, daemon=True).start()

    def require_fit_workers(self) -> None:
        """Wait for the first worker, and refuse a cluster in which any lacks this version of kinsim."""
        while not self._has_workers.wait(_SECONDS_BETWEEN_LOOKS):
            if self._failure or self._closed.is_set():
                raise self._failure or CancelledError
        for worker, answer in self._client.run(_worker_entry(self._version), on_error="ignore").items():
            self._result_of(answer, f"The Dask worker {worker}")

    def _result_of(self, answer: tuple[str | None, Any], worker: str) -> Any:
        fault, result = answer
        if fault:
            raise ClusterError(f"{worker} {fault}. Install kinsim {self._version} on every worker, and restart them.")
        return result

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        task = pickle.dumps(partial(function, *arguments, **options))
        try:
            remote = self._open[future] = self._client.submit(_worker_entry(self._version), task, pure=False)
        except Exception as error:  # Dask has no one class for a lost scheduler
            raise self._lost(error) from None
        future.add_done_callback(lambda _: self._open.pop(future, None))
        # Dask has one thread for all callbacks. A fetch from a client that has just closed would block it for ever.
        remote.add_done_callback(lambda done: Thread(target=self._settle, args=(future, done), daemon=True).start())
        if self._failure:
            raise self._failure
        return future

    def _settle(self, future: Future[Any], remote: Any) -> None:
        from distributed import KilledWorker

        with suppress(InvalidStateError):  # it was cancelled, or given up
            try:
                future.set_result(self._result_of(remote.result(), "A Dask worker"))
            except (KilledWorker, CancelledError, asyncio.CancelledError, OSError) as error:
                future.set_exception(self._lost(error))
            except Exception as error:
                future.set_exception(error)

    def _lost(self, error: BaseException) -> ClusterError:
        return ClusterError(f"The cluster at {self._address} failed ({type(error).__name__}). Check it, and run again.")

    def _n_workers(self) -> int:
        try:
            return len(self._client.nthreads(callback_timeout=_CONNECTION_SECONDS))
        except Exception:  # the scheduler itself is gone
            return 0

    def _watch(self) -> None:
        deadline = None
        while not self._closed.is_set():
            if self._n_workers():
                self._has_workers.set()
                deadline = None
            elif deadline is None and not self._closed.is_set():
                deadline = time.monotonic() + PATIENCE
                print(f"The cluster at {self._address} has no workers. Waiting up to {PATIENCE:g} s.", file=sys.stderr)
            elif deadline is not None and time.monotonic() > deadline:
                return self._give_up()
            self._closed.wait(_SECONDS_BETWEEN_LOOKS)

    def _give_up(self) -> None:
        self._failure = ClusterError(
            f"The cluster at {self._address} has had no workers for {PATIENCE:g} s. "
            f"Start some with `dask worker {self._address}`, and run again."
        )
        for future in list(self._open):
            with suppress(InvalidStateError):
                future.set_exception(self._failure)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()
        with suppress(TimeoutError):
            self._client.close(timeout=1)
