"""Waits for a Dask cluster, and turns each way in which it fails into one error. Dask alone would wait for ever."""

import asyncio
import concurrent.futures
import pkgutil
import time
import warnings
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import KilledWorker

from fshape.errors import ClusterError, FshapeWarning

PATIENCE = 20.0  # seconds without a worker, or without an answer from the scheduler
INTERVAL = 1.0  # seconds between questions to the scheduler
_LOST = (ConnectionError, asyncio.TimeoutError, concurrent.futures.CancelledError)


class Watch:
    def __init__(self, client: Any) -> None:
        self._client, self._has_told_of_queue = client, False
        self._address = getattr(client.scheduler, "address", "its address")
        self._known: set[str] = set()

    def threads(self) -> dict[str, int]:
        """By each worker's address."""
        with self.failures():
            return dict(self._answer(self._client.nthreads))

    def gather(self, futures: list[Any]) -> list[Any]:
        async def gathered() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        with self.failures():
            work = asyncio.run_coroutine_threadsafe(gathered(), self._client.loop.asyncio_loop)
            last_worker = time.monotonic()
            while not concurrent.futures.wait([work], INTERVAL).done:
                if workers := self.threads():
                    self._check_packages(workers.keys() - self._known)
                    last_worker = time.monotonic()
                elif time.monotonic() - last_worker > PATIENCE:
                    self._without_workers(futures)
            return list(work.result())

    @contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except ClusterError:
            raise
        except KilledWorker as error:
            raise ClusterError(
                "The cluster's workers died again and again on the same task, most likely for lack of memory. "
                "Give each more memory, or fewer threads."
            ) from error
        except ImportError as error:
            raise ClusterError(
                f"A worker of the cluster at {self._address} lacks a package ({error}). "
                "Install Fshape on every worker, and start them again."
            ) from error
        except Exception as error:
            if isinstance(error, _LOST) or self._client.status != "running":
                raise ClusterError(
                    f"The scheduler at {self._address} no longer answers. Check the network, or start it again."
                ) from error
            raise

    def _without_workers(self, futures: list[Any]) -> None:
        """Workers that the client's own cluster has asked for may wait in a queue for hours."""
        if not getattr(self._client.cluster, "plan", None):
            self._answer(lambda: self._client.cancel(futures))
            raise ClusterError(f"The cluster at {self._address} has no workers. Start some.")
        if not self._has_told_of_queue:
            self._has_told_of_queue = True
            message = "The cluster's workers have not started yet. Fshape waits for them; check the queue."
            warnings.warn(message, FshapeWarning, stacklevel=2)

    def _check_packages(self, workers: set[str]) -> None:
        """One without Fshape cannot unpack the data of the others, and tries for ever."""
        self._known |= workers
        question, answers = (pkgutil.resolve_name, "fshape._util.version:VERSION"), {}
        with suppress(*_LOST):  # a worker that is busy or gone tells nothing
            if workers:
                answers = self._answer(lambda: self._client.run(*question, workers=list(workers), on_error="return"))
        for answer in answers.values():
            if isinstance(answer, ImportError):
                raise answer

    def _answer(self, ask: Callable[[], Awaitable[Any]]) -> Any:
        """On the client's own thread, where its methods return without waiting."""

        async def in_time() -> Any:
            return await asyncio.wait_for(ask(), PATIENCE)

        return self._client.sync(in_time)
