"""Where subjects are held and computed: on this process's threads, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, cast

from fshape._util.parallel import parallel_map
from fshape.errors import InputError

CONNECT_SECONDS, CLOSE_SECONDS = 15, 2

Value = TypeVar("Value")
Held_co = TypeVar("Held_co", covariant=True)
Calls: TypeAlias = Sequence[tuple[Any, ...]]


class Handle(Generic[Held_co]):
    """Stands for a value that stays with the workers, and may be passed in its place, anywhere in an argument.

    It has no attributes, and only `Workers` can open it. At run time it is a Dask future, or the value itself.
    """


class Workers(Protocol):
    """Functions must be pure, since a lost value is computed again. An error may wait for a fetch that needs it."""

    @property
    def width(self) -> int:
        """How many calls keep them all busy."""

    def keep(self, function: Callable[..., Value], calls: Calls) -> list[Handle[Value]]:
        """Handles to the outcome of each call."""

    def fetch(self, function: Callable[..., Value], calls: Calls) -> list[Value]:
        """The outcome of each call."""

    def stream(self, function: Callable[..., Value], calls: Calls) -> Iterator[Value]:
        """The same, a few at a time, so that they need not fit in memory together."""


@dataclass(frozen=True)
class Threads:
    """Those of `use_threads`. Here a value is its own handle."""

    width: int = 1

    def fetch(self, function: Callable[..., Value], calls: Calls) -> list[Value]:
        return parallel_map(lambda arguments: function(*arguments), calls)

    def keep(self, function: Callable[..., Value], calls: Calls) -> list[Handle[Value]]:
        return list(map(held_here, self.fetch(function, calls)))

    def stream(self, function: Callable[..., Value], calls: Calls) -> Iterator[Value]:
        for start in range(0, len(calls), 2 * self.width):
            yield from self.fetch(function, calls[start : start + 2 * self.width])


HERE = Threads()


def itself(value: Any) -> Any:
    return value


def held_here(value: Value) -> Handle[Value]:
    """A value that is sent with each call that takes it."""
    return cast(Handle[Value], value)


def handle_to(value: Value, workers: Workers) -> Handle[Value]:
    """For what many calls share, so that it is sent once."""
    return workers.keep(itself, [(value,)])[0]


def value_of(handle: Handle[Value], workers: Workers) -> Value:
    return cast(Value, workers.fetch(itself, [(handle,)])[0])


@contextmanager
def workers_for(scheduler: Any, threads: int) -> Iterator[Workers]:
    """`scheduler` is None, a Dask client, or the address of a Dask scheduler."""
    if scheduler is None:
        yield Threads(threads)
        return
    try:
        from distributed import Client

        from fshape._util.cluster import Cluster
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Install it with 'pip install distributed'.") from error
    if not isinstance(scheduler, str):
        yield Cluster(scheduler)
        return
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from error
    try:
        yield Cluster(client)
    finally:
        with suppress(Exception):  # the scheduler may be gone, and that error is on its way
            client.close(timeout=CLOSE_SECONDS)
