"""Running on dask.distributed. Importing this module imports Dask."""

import logging
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from cycleopf.errors import CaseError, EngineError

try:
    from distributed import Client, KilledWorker, WorkerPlugin, get_worker
    from distributed.comm import CommClosedError
except ImportError as error:
    raise EngineError('A Dask cluster needs: pip install "cycleopf[dask]"') from error

LOSSES = (KilledWorker,)


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client for the command, where a failure is one message and not Dask's log of it."""
    if not address.strip():  # Dask would pick a cluster of its own
        raise CaseError("The scheduler's address is empty; write it as tcp://HOST:PORT.")
    with ExitStack() as stack:
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise EngineError(f"No Dask scheduler answers at {address}: {error}") from error
        with disconnect_errors(client):
            yield client


@contextmanager
def disconnect_errors(client: Any) -> Iterator[None]:
    """A lost scheduler shows as a cancelled task or a closed socket, whichever comes first."""
    try:
        yield
    except (EngineError, OSError) as error:
        if client.status == "running" and not isinstance(error, CommClosedError):
            raise
        raise EngineError("The connection to the Dask scheduler was lost or closed.") from error


class _JobPlugin(WorkerPlugin):
    """Unlike scattered data, a plugin also reaches the workers that join or restart later."""

    def __init__(self, job: Callable[[Any], Any]) -> None:
        self.job = job


@contextmanager
def installed(
    job: Callable[[Any], Any], client: Any, executor: Any
) -> Iterator[Callable[[Any], Future[Any]]]:
    """Send the job once, and give the function that submits an argument."""
    name = f"cycleopf-{uuid.uuid4().hex}"
    try:
        client.register_plugin(_JobPlugin(job), name=name)
        yield lambda argument: executor.submit(call_job, name, argument)
    finally:
        if client.status == "running":
            with suppress(Exception):  # what ended the run matters more
                client.unregister_worker_plugin(name)


def call_job(name: str, argument: Any) -> Any:
    plugin: Any = get_worker().plugins[name]
    return plugin.job(argument)
