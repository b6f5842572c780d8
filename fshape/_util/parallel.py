"""Threads that map a function over items and keep their order, so no result depends on how many there are."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_current = threading.local()


class _Team:
    """At most `count` threads are at work. One that waits for others lends out its place."""

    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool, self._places = pool, threading.Semaphore(count - 1)

    def share(self, task: Callable[[], None], most_others: int) -> None:
        """Runs the task here, and on as many other threads as there are places for."""
        others: list[Future[None]] = []
        while len(others) < most_others and self._places.acquire(blocking=False):
            others.append(self._pool.submit(self._join_in, task))
        task()
        begun = [other for other in others if not other.cancel()]
        for _ in range(len(others) - len(begun)):
            self._places.release()
        if not all(other.done() for other in begun):
            self._places.release()
            wait(begun)
            self._places.acquire()

    def _join_in(self, task: Callable[[], None]) -> None:
        _current.team = self
        task()
        self._places.release()


def available_cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Within this block, `parallel_map` on the calling thread runs on `count` threads."""
    outer = getattr(_current, "team", None)
    with ExitStack() as stack:
        # BLAS threads would spin on our cores. Slicer's Python lacks threadpoolctl, and only loses time by that.
        with suppress(ImportError):
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(1, user_api="blas"))
        _current.team = _Team(stack.enter_context(ThreadPoolExecutor(count)), count) if count > 1 else None
        try:
            yield
        finally:
            _current.team = outer


@contextmanager
def counting(tell: Callable[[int, int], None]) -> Iterator[None]:
    """Within this block, each outermost `parallel_map` of the calling thread tells how many of its items are done."""
    outer, _current.tell = getattr(_current, "tell", None), tell
    try:
        yield
    finally:
        _current.tell = outer


def parallel_map(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """The caller works through the items, and idle threads join in.

    So subjects take the threads in an atlas, and the rows of a sum take those that are left over.
    """
    work = list(items)
    team: _Team | None = getattr(_current, "team", None)
    if tell := getattr(_current, "tell", None):
        return _counted_map(function, work, tell)
    if team is None or len(work) < 2:
        return [function(item) for item in work]
    waiting = deque(enumerate(work))
    outcomes: dict[int, Outcome] = {}
    errors: dict[int, BaseException] = {}

    def take_turns() -> None:
        with suppress(IndexError):  # none is left
            while not errors:
                index, item = waiting.popleft()
                try:
                    outcomes[index] = function(item)
                except BaseException as error:
                    errors[index] = error

    team.share(take_turns, len(work) - 1)
    if errors:
        raise errors[min(errors)]
    return [outcomes[index] for index in range(len(work))]


def _counted_map(
    function: Callable[[Item], Outcome], work: list[Item], tell: Callable[[int, int], None]
) -> list[Outcome]:
    caller, done = threading.get_ident(), itertools.count(1)

    def counted(item: Item) -> Outcome:
        outcome, number = function(item), next(done)
        if threading.get_ident() == caller:  # an observer need not be safe for threads
            tell(number, len(work))
        return outcome

    _current.tell = None
    try:
        return parallel_map(counted, work)
    finally:
        _current.tell = tell
