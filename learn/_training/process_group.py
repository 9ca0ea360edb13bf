"""The devices that train one model, and how their processes keep in step."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sph import SphlabError

AXIS = "batch"  # the one axis of the mesh of devices
MESSAGE_BYTES = 8192  # all processes must send the same length


class ProcessGroup:
    """So many `devices` in each of the `processes`. The process of rank 0 keeps the run folder.

    A process that fails or is interrupted says so in place of its next `all_gather`. So between
    code that can fail and any other collective operation, there must be an `all_gather`.
    """

    def __init__(self, devices: int = 1, processes: int = 1, rank: int = 0) -> None:
        self.devices = devices
        self.processes = processes
        self.rank = rank
        self.size = devices * processes
        self.mesh: Mesh | None = None
        self.interrupted = False
        self._broken = False  # once it is, no further message can be exchanged

    def make_mesh(self) -> None:
        """Arrange the devices of all processes along one axis, unless there is only one."""
        if self.size == 1:
            return
        if self.devices > jax.local_device_count():
            raise SphlabError(
                f"JAX has {jax.local_device_count()} {jax.default_backend()} device(s) in this "
                f"process, not {self.devices}. Use fewer --devices."
            )
        self.require_same("--devices and --processes", [self.devices, self.processes])
        owners = range(self.processes) if self.processes > 1 else [jax.process_index()]
        chosen = [device for n in owners for device in jax.local_devices(n)[: self.devices]]
        self.mesh = Mesh(np.array(chosen), (AXIS,))

    def share(self, count: int) -> range:
        """Return the indices that fall to this process, out of so many."""
        first, last = (count * n // self.processes for n in (self.rank, self.rank + 1))
        return range(first, last)

    def all_gather(self, value: Any) -> list[Any]:
        """Return the value of each process, in the order of their ranks. JSON must hold it."""
        if self.processes == 1:
            return [value]
        return self._exchange({"interrupted": True} if self.interrupted else {"value": value})

    def all_max(self, *numbers: Any) -> list[Any]:
        """Return the maximum of each number over the processes."""
        return [max(column) for column in zip(*self.all_gather(numbers), strict=True)]

    def require_same(self, what: str, value: Any) -> None:
        """Refuse to go on unless all processes give the same value."""
        first, *others = self.all_gather(value)
        if any(other != first for other in others):
            raise SphlabError(
                f"The processes differ in their {what}. Start all with the same options and data, "
                "apart from --process-id."
            )

    def replicated(self, tree: Any) -> Any:
        """Copy the first process's arrays to every device."""
        if self.processes > 1:
            tree = multihost_utils.broadcast_one_to_all(tree)
        return self._placed(tree, PartitionSpec())

    def sharded(self, tree: Any) -> Any:
        """Split this process's part of a batch among its devices."""
        if self.mesh is not None:
            return self._placed(tree, PartitionSpec(AXIS))
        # On a CPU, a compiled function takes NumPy's arrays quicker than they can be sent ahead.
        return tree if jax.default_backend() == "cpu" else jax.device_put(tree)

    def local(self, tree: Any) -> Any:
        """Take one copy of replicated arrays, for work that this process does alone."""
        return tree if self.mesh is None else jax.tree.map(lambda x: x.addressable_data(0), tree)

    @contextmanager
    def ending_together(self) -> Iterator[None]:
        """Make whatever ends this block in one process end it in all."""
        try:
            yield
        except Exception as error:
            if self.processes > 1 and not self._broken:
                if isinstance(error, jax.errors.JaxRuntimeError) and "gloo" in str(error).lower():
                    raise _lost() from error
                self._exchange({"error": f"{error!s:.600}"})
            raise
        self.all_gather(None)

    def _placed(self, tree: Any, spec: PartitionSpec) -> Any:
        if self.mesh is None:
            return tree
        sharding = NamedSharding(self.mesh, spec)
        return jax.tree.map(
            lambda x: jax.make_array_from_process_local_data(sharding, np.asarray(x)), tree
        )

    def _exchange(self, message: dict[str, Any]) -> list[Any]:
        """Send a value, an error or an interrupt to all, and return the values or raise."""
        content = np.frombuffer(json.dumps(message).encode().ljust(MESSAGE_BYTES), np.uint8)
        self._broken = True
        try:
            rows = multihost_utils.process_allgather(content)
        except (RuntimeError, ValueError) as error:
            raise _lost() from error
        messages = [json.loads(row.tobytes()) for row in rows]
        for rank, other in enumerate(messages):
            if "error" in other:
                if rank == self.rank:
                    return []  # and its own error goes on
                raise SphlabError(f"Process {rank} failed. {other['error']}")
        if any("interrupted" in other for other in messages):
            raise KeyboardInterrupt
        self._broken = False
        return [other["value"] for other in messages]


def _lost() -> SphlabError:
    return SphlabError("Another process has died. Start all of them again: the run resumes.")
