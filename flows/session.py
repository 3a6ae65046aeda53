"""Connects to the user's Prefect server, or to a local one for the time of the work."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gridtoll.flows.server import keep_private, local_server
from gridtoll.models.support.errors import GridtollError
from gridtoll.models.support.quiet import quietly


def _drain() -> None:
    """Task records travel in the background, and would be lost with the server."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


def _bypass_proxies() -> None:
    """A proxy set for the web must not see, or block, the traffic to our own server."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if listed != "*" and "127.0.0.1" not in listed.split(","):
        os.environ["no_proxy"] = f"{listed},127.0.0.1".lstrip(",")


def _refuse_unreachable(address: str) -> None:
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            failure = client.api_healthcheck()
    except (httpx.HTTPError, RuntimeError, ValueError) as error:
        failure = error
    if failure is not None:
        raise GridtollError(
            f"The Prefect server at {address} does not answer ({failure}). "
            "Start it, unset PREFECT_API_URL, or use --direct."
        )


@contextmanager
def prefect_session(meanwhile: Callable[[], Any], with_scheduler: bool = False) -> Iterator[str]:
    """`meanwhile` runs while the server starts. Gives the server's address."""
    keep_private()
    # Our own progress and errors go to the console; Prefect's logs go to its server.
    os.environ.setdefault(
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "INFO" if with_scheduler else "CRITICAL"
    )
    from prefect import settings

    with ExitStack() as stack:
        address = settings.get_current_settings().api.url
        started = None if address else stack.enter_context(local_server(with_scheduler))
        meanwhile()
        if started is None:
            _refuse_unreachable(address)
        else:
            address = started()
            _bypass_proxies()
            stack.enter_context(settings.temporary_settings({settings.PREFECT_API_URL: address}))
        try:
            yield address
        finally:
            with quietly("prefect"):
                _drain()
