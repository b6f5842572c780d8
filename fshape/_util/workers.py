"""Where batches of subjects are held and computed: on this process's threads, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeAlias

from fshape._util.parallel import parallel_map
from fshape.errors import InputError

CONNECT_SECONDS = 15

Handle: TypeAlias = Any


class Workers(Protocol):
    """A handle stands for a value that stays with the workers, and may be passed as an argument in its place."""

    def keep(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Handles to the outcome of each call."""

    def fetch(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The outcome of each call."""


class Threads:
    def fetch(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return parallel_map(lambda arguments: function(*arguments), calls)

    keep = fetch


class Cluster:
    """Data goes in as the arguments of a task, not by scattering, so the scheduler can replace what a worker loses."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def keep(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return [self._client.submit(function, *arguments, pure=False) for arguments in calls]

    def fetch(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return list(self._client.gather(self.keep(function, calls)))


def itself(value: Any) -> Any:
    return value


@contextmanager
def workers_for(scheduler: Any) -> Iterator[Workers]:
    """`scheduler` is None, a Dask client, or the address of a Dask scheduler."""
    if not isinstance(scheduler, str):
        yield Threads() if scheduler is None else Cluster(scheduler)
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Install it with 'pip install distributed'.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from error
    with client:
        yield Cluster(client)
