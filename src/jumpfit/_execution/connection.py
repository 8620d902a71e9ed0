"""From the `client` argument to a connected Dask client. Dask is imported only here and below."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jumpfit._errors import JumpfitError

_TIMEOUT = 5
"""In seconds."""


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, which stays open, or one of our own to an address or a cluster."""
    try:
        from distributed import Client
    except ImportError:
        raise JumpfitError(
            "Running on a cluster needs Dask, which is not installed. "
            'Install it with: pip install "jumpfit[cluster]"'
        ) from None
    if isinstance(client, Client):
        if client.asynchronous or client.status != "running":
            state = "asynchronous" if client.status == "running" else client.status
            raise JumpfitError(
                f"The Dask client is {state}. Give a connected, blocking one: Client(address)."
            )
        yield client
        return
    address = getattr(client, "scheduler_address", client)
    if not isinstance(address, str) or not address.strip():
        raise JumpfitError(
            "client must be a Dask Client, a cluster, or a scheduler's address such as "
            f'"tcp://127.0.0.1:8786", not {client!r:.80}.'
        )
    try:
        own = Client(client, timeout=_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:
        cause = "nothing answered as one" if isinstance(error, OSError) else str(error).rstrip(".")
        raise JumpfitError(
            f"Cannot reach a Dask scheduler at {address}: {cause}. Start one with `dask "
            "scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    with own:
        yield own
