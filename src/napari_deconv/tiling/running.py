"""Run dask work so that the caller can watch and stop it, on any scheduler."""

import contextlib
import contextvars
import dataclasses
import glob
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import dask.threaded

from ..problem.errors import InputError
from ..problem.threads import thread_count

_Outcome = TypeVar("_Outcome")
_PAUSE = 0.05
_CONNECT_SECONDS = 10


@dataclasses.dataclass(frozen=True)
class Lease:
    """A file beside a store. Tasks go on while it exists, in whichever process they run."""

    store: Path
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex[:12])

    @property
    def _file(self) -> Path:
        return self.store.with_name(f".{self.store.name}.{self.token}.running")

    def __enter__(self) -> "Lease":
        self._file.parent.mkdir(parents=True, exist_ok=True)
        self._file.touch()
        return self

    def __exit__(self, *_: object) -> None:
        self._file.unlink(missing_ok=True)

    def check(self, *_: object) -> bool:
        """Raise if the run is over. It can serve as the driver's `watch`."""
        if not self._file.exists():
            raise InputError(
                f"Another run has taken over {self.store}, or a worker cannot see its folder: "
                "run one at a time, and write to a file system that all workers share."
            )
        return False

    def take_over(self) -> None:
        """End any other run on this store, and with it the tasks that a killed one left behind."""
        pattern = f".{glob.escape(self.store.name)}.{'?' * len(self.token)}.running"
        for other in set(self.store.parent.glob(pattern)) - {self._file}:
            other.unlink(missing_ok=True)

    def run(self, work: Callable[[], _Outcome], tick: Callable[[], object]) -> _Outcome:
        """Do `work` in another thread and call `tick` in this one. If that raises, tasks end."""
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(contextvars.copy_context().run, work)
            try:
                pause = 0.0
                while wait([future], pause).not_done:
                    began = time.perf_counter()
                    tick()
                    pause = max(_PAUSE, 10 * (time.perf_counter() - began))
                outcome = future.result()
                tick()
                self.check()
            except BaseException:
                self.__exit__()
                raise
        return outcome


def compute(graph: dict[Any, Any], keys: list[Any]) -> Any:
    """Run a graph on the scheduler in force."""
    get = dask.base.get_scheduler() or dask.threaded.get
    # Outside the main thread, dask would start four more threads than there are cores.
    return get(graph, keys, num_workers=dask.config.get("num_workers", None) or thread_count())


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[None]:
    """Compute on the cluster at an address or of a `Client`; with None, as dask is set up."""
    if scheduler is None:
        yield
        return
    if isinstance(scheduler, str) and not scheduler.strip():  # as from an unset shell variable
        raise InputError("The scheduler's address is empty: give one, or leave the scheduler out.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs dask.distributed: pip install 'napari-deconv[distributed]'."
        ) from None
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(client, Client):
            try:
                client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, TypeError, ValueError):
                raise InputError(
                    f"No dask scheduler answers at {scheduler}: start one with `dask scheduler`, "
                    "and give the address that it prints, such as tcp://127.0.0.1:8786."
                ) from None
            stack.callback(client.close)
        with client.as_current():
            yield
