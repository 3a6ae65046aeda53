"""Connects to the user's Prefect server, or to a local one for the time of the work."""

import os
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridtoll.flows.prefect_settings import dotenv_is_unreadable, load_settings, what_chose
from gridtoll.flows.server import home, keep_private, local_server, patience_s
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


def _say(news: str) -> None:
    print("".join(c if c.isprintable() else " " for c in news), file=sys.stderr, flush=True)


def _refuse_unreachable(shown: str, chooser: str) -> None:
    import httpx
    from prefect import settings
    from prefect.client.orchestration import get_client

    once = {settings.PREFECT_CLIENT_MAX_RETRIES: 0}
    timeout = {"timeout": min(patience_s(), 30)}
    try:
        with settings.temporary_settings(once), get_client(timeout, sync_client=True) as client:
            # Unlike the health check, this needs the password.
            client.hello()
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        why, cure = str(error) or type(error).__name__, "Start it"
        if isinstance(error, httpx.HTTPStatusError):
            why = f"HTTP {error.response.status_code}"
            if error.response.status_code in (401, 403):
                cure = "Set PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
        raise GridtollError(
            f"The Prefect server at {shown} does not answer ({why}). "
            f"{cure}, remove {chooser}, or use --direct."
        ) from error


@contextmanager
def _login_file(address: str, secret: str) -> Iterator[None]:
    """A service's console ends up in a log, so it gets only the name of a private file."""
    handle, path = tempfile.mkstemp(".txt", "gridtoll-login-", home())
    try:
        with os.fdopen(handle, "w") as file:
            print(secret, file=file)
        _say(f"Prefect's UI is at {address.removesuffix('/api')}. Log in with the line in {path}")
        yield
    finally:
        Path(path).unlink(missing_ok=True)


def _hide_dotenv_from_children(stack: ExitStack, with_scheduler: bool) -> None:
    """Dask workers and scheduled runs import Prefect afresh."""
    if with_scheduler:
        stack.enter_context(chdir(stack.enter_context(tempfile.TemporaryDirectory())))
    elif find_spec("distributed"):
        import dask.config

        key = "distributed.worker.preload"
        preload = [*dask.config.get(key, []), load_settings.__module__]
        stack.enter_context(dask.config.set({key: preload}))


@contextmanager
def prefect_session(meanwhile: Callable[[], Any], with_scheduler: bool = False) -> Iterator[str]:
    """`meanwhile` runs while the server starts. Gives the server's address, fit to be shown."""
    keep_private()
    # Our own progress and errors go to the console; Prefect's logs go to its server.
    os.environ.setdefault(
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "INFO" if with_scheduler else "CRITICAL"
    )
    if bad_dotenv := dotenv_is_unreadable():
        _say(f"{Path('.env').absolute()} is ignored, as it cannot be read as UTF-8 text.")
    address = load_settings().api.url
    from prefect import settings

    with ExitStack() as stack:
        if address:
            chooser, address = what_chose(address), re.sub(r"(?<=//)[^/]*@", "", address)
            _say(f"Runs go to the Prefect server at {address}, chosen by {chooser}.")
            meanwhile()
            _refuse_unreachable(address, chooser)
        else:
            secret = f"gridtoll:{secrets.token_urlsafe(32)}"
            started = stack.enter_context(local_server(with_scheduler, secret))
            meanwhile()
            address = started()
            _bypass_proxies()
            ours = {settings.PREFECT_API_URL: address, settings.PREFECT_API_AUTH_STRING: secret}
            stack.enter_context(settings.temporary_settings(ours))
            if with_scheduler:
                stack.enter_context(_login_file(address, secret))
        if bad_dotenv:
            _hide_dotenv_from_children(stack, with_scheduler)
        try:
            yield address
        finally:
            with quietly("prefect"):
                _drain()
