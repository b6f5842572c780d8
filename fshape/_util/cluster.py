"""`Workers` on a Dask cluster, whose errors and warnings reach the user as those of a thread would."""

import io
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Future

from fshape._util.cluster_watch import Watch
from fshape._util.version import VERSION
from fshape.errors import FshapeError, FshapeWarning, InputError

MOST_BYTES = 2**22  # of the calls in one message to the scheduler
STREAMED = 16  # outcomes at a time
# A task is text, since the scheduler unpacks it too, and a worker that cannot unpack a function ends without an error.
_TASK = f"__import__('importlib').import_module('{__name__}')._run(call, needed)"

_task = threading.local()
_installing = threading.Lock()


class Cluster:
    """Data goes in as the arguments of a task, not by scattering, so the scheduler can replace what a worker loses."""

    def __init__(self, client: Any) -> None:
        self._client, self._watch = client, Watch(client)
        self._told: set[str] = set()

    @property
    def width(self) -> int:
        return 8 * max(2, sum(self._watch.threads().values()))

    def keep(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        futures, packed, size = [], [], 0
        for count, arguments in enumerate(calls, 1):
            packed.append(_packed(function, arguments))
            size += len(packed[-1][0])
            if size > MOST_BYTES or count == len(calls):
                names = [{"call": call, "needed": needed} for call, needed in packed]
                with self._watch.failures():
                    futures += self._client.map(eval, [_TASK] * len(names), names, key=function.__name__, pure=False)
                packed, size = [], 0
        return futures

    def fetch(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return self._values(self.keep(function, calls))

    def stream(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
        futures = self.keep(function, calls)
        while futures:
            yield from self._values(futures[:STREAMED])
            del futures[:STREAMED]

    def _values(self, futures: list[Any]) -> list[Any]:
        outcomes: list[_Outcome] = self._watch.gather(futures)
        for outcome in outcomes:
            for key, (message, category) in outcome.warned.items():
                if key not in self._told:
                    self._told.add(key)
                    warnings.warn(message, category, stacklevel=3)
            if outcome.error is not None:
                raise outcome.error
        return [outcome.value for outcome in outcomes]


@dataclass(frozen=True)
class _Outcome:
    """Of a call, with the error and the warnings of those that it depends on. Dask would raise whichever came first."""

    value: Any
    error: FshapeError | None
    warned: dict[str, tuple[str, type[Warning]]]

    def __sizeof__(self) -> int:
        """By this, Dask sends a task to its data and not the data to the task."""
        buffers: list[pickle.PickleBuffer] = []
        rest = cloudpickle.dumps(self.value, protocol=5, buffer_callback=buffers.append)
        return len(rest) + sum(buffer.raw().nbytes for buffer in buffers)

    def __reduce__(self) -> tuple[Any, ...]:
        """As one piece. Otherwise its arrays would be views, each of which keeps a whole message in memory."""
        return _unpacked, (cloudpickle.dumps((self.value, self.error, self.warned)),)


def _unpacked(content: bytes) -> _Outcome:
    return _Outcome(*pickle.loads(content))


def _packed(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[bytes, list[Any]]:
    """A call as bytes, and the handles in it."""
    file, handles = io.BytesIO(), []

    def place_of(item: object) -> int | None:
        if not isinstance(item, Future):
            return None
        handles.append(item)
        return len(handles) - 1

    pickle.dump((VERSION, uuid.uuid4().hex), file)
    _Packer(file, place_of).dump((function, arguments))
    return file.getvalue(), handles


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, place_of: Callable[[object], int | None]) -> None:
        self.persistent_id = place_of
        super().__init__(file)


class _Unpacker(pickle.Unpickler):
    needed: list[_Outcome]

    def persistent_load(self, place: int) -> Any:
        return self.needed[place].value


def _run(call: bytes, needed: list[_Outcome]) -> _Outcome:
    file, warned = io.BytesIO(call), {key: item for outcome in needed for key, item in outcome.warned.items()}
    version, name = pickle.load(file)
    error = next((outcome.error for outcome in needed if outcome.error), None)
    if version != VERSION:
        error = InputError(f"A worker has Fshape {VERSION}, but this computer has {version}. Install one on all.")
    if error:
        return _Outcome(None, error, warned)
    unpacker, value = _Unpacker(file), None
    unpacker.needed = needed
    _Relay.install()
    own: list[tuple[str, type[Warning]]] = []
    _task.warned = own
    try:
        function, arguments = unpacker.load()
        value = function(*arguments)
    except FshapeError as raised:
        error = raised.with_traceback(None)
    finally:
        _task.warned = None
    return _Outcome(value, error, warned | {f"{name} {index}": item for index, item in enumerate(own)})


@dataclass(frozen=True)
class _Relay:
    """Gives a warning to the task of its thread. `catch_warnings` would mix up a worker's threads."""

    show: Callable[..., None]

    @classmethod
    def install(cls) -> None:
        with _installing:
            if not isinstance(warnings.showwarning, cls):
                warnings.showwarning = cls(warnings.showwarning)
                warnings.filterwarnings("always", category=FshapeWarning, append=True)

    def __call__(self, message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if getattr(_task, "warned", None) is None:
            self.show(message, category, *place, **named)
        else:
            _task.warned.append((str(message), category))
