"""Groups of chains on a Dask cluster. All state stays with the client, so workers need no disk."""

import pickle
import time
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

from fermibeads.mc.group import Tick
from fermibeads.model import InputError
from fermibeads.model.errors import shown

CONNECT_SECONDS = 10


class Cluster:
    """A connection to a scheduler. Dask runs a lost worker's tasks again, with the same result."""

    stage_seconds = 10.0  # long beside the time to send a group there and back

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("A scheduler needs Dask: install fermibeads[cluster].") from None
        if not isinstance(address, str) or not address.strip():
            raise InputError(
                f"scheduler must be an address, tcp://HOST:PORT, not {shown(address)}."
            )
        self.address = address
        try:
            self.client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {shown(address)}: give the address that "
                "`dask scheduler` prints, as tcp://HOST:PORT."
            ) from error

    def slots(self) -> int:
        """How many groups can run at once, just now."""
        try:
            return sum(self.client.nthreads().values())
        except Exception as error:
            raise InputError(
                f"The scheduler at {self.address} is gone: start one, and continue from the "
                "checkpoints."
            ) from error

    def run(self, tasks: Sequence[Callable[[Tick], Any]], tick: Tick) -> list[Any]:
        """The results of the tasks, in order. `tick` is called while waiting, and may raise."""
        import cloudpickle

        futures = [
            self.client.submit(_on_worker, _release(), cloudpickle.dumps(task), pure=False)
            for task in tasks
        ]
        try:
            while not all(future.done() for future in futures):
                tick()
                time.sleep(0.01)
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        self.client.close()


def _on_worker(release: str, task: bytes) -> Any:
    """The task travels as bytes, so that it is opened only by the release that made it."""
    if release != _release():
        raise InputError(f"A worker has fermibeads {_release()}: install {release} there too.")
    return pickle.loads(task)(lambda: None)


@cache
def _release() -> str:
    return version("fermibeads")
