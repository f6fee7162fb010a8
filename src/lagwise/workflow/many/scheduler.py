"""Send joblib's work to a running Dask scheduler."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from lagwise.core.errors import InputError, listing

_PATIENCE = 4  # seconds, for the scheduler to answer and again for a worker to join it


@contextmanager
def cluster(address: str) -> Iterator[None]:
    """Run the many-series work of this block on the workers of the Dask scheduler at `address`."""
    import joblib

    with _connected(address) as client:
        _require_workers(client, address)
        with joblib.parallel_config(backend="dask"):
            yield


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("Running on a cluster needs Dask. Install it with: pip install 'lagwise[dask]'") from None
    if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"The scheduler's address is {address!r}. Pass one such as tcp://HOST:8786.")
    try:
        with ThreadPoolExecutor(1) as thread:  # this thread may have an event loop running, as in a notebook
            thread.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=_PATIENCE)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{address!r} is no scheduler's address ({error}). Pass one such as tcp://HOST:8786."
        ) from None
    except (OSError, RuntimeError, MemoryError):  # Dask reads another service's greeting as a message's length
        raise InputError(
            f"No Dask scheduler answered at {address} within {_PATIENCE} seconds. "
            "Check the address, and that `dask scheduler` is running there."
        ) from None


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts the connection and then says nothing."""
    from distributed import Security
    from distributed.comm import connect

    attempt = connect(address, timeout=_PATIENCE, **Security().get_connection_args("client"))
    (await asyncio.wait_for(attempt, _PATIENCE)).abort()


def _require_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise InputError(f"The scheduler at {address} has no workers. Start one: dask worker {address}") from None
    found = {address: client.run_on_scheduler(find_spec, "lagwise")} | client.run(find_spec, "lagwise")
    if lacking := [place for place, spec in found.items() if spec is None]:
        raise InputError(
            f"lagwise is not installed at {listing(lacking, 5)}. Install it for the scheduler and for every worker."
        )
