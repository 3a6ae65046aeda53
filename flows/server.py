"""Prefect's server, on loopback, for as long as the process that started it lives.

It stops when its standard input closes, which happens however its parent ends, SIGKILL included.
Prefect's own temporary server outlives a killed parent.
"""

import gc
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gridtoll.flows.prefect_settings import load_settings
from gridtoll.models.support.errors import GridtollError, InputError

_PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "GX_ANALYTICS_ENABLED": "false",
}
_READY = "listening on "
_SECRET = "PREFECT_SERVER_API_AUTH_STRING"
_PATIENCE = "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"


def keep_private() -> None:
    """Before Prefect is imported. The user's own settings stand."""
    for name, value in _PRIVATE.items():
        os.environ.setdefault(name, value)


def home() -> Path:
    return Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser().absolute()


def patience_s() -> float:
    """How long to wait for a server. Prefect's own default of 20 s is too short for a first run."""
    try:
        return float(os.environ.get(_PATIENCE, 180))
    except ValueError as error:
        raise InputError(f"{_PATIENCE} must be a number of seconds.") from error


def _stop(process: subprocess.Popen[str]) -> None:
    try:
        process.communicate(timeout=15)
    except subprocess.TimeoutExpired:
        process.kill()


@contextmanager
def local_server(with_scheduler: bool, secret: str = "") -> Iterator[Callable[[], str]]:
    """Gives a function that waits for the address, so that other work can go on meanwhile.

    Clients must show `secret`, unless it is blank.
    """
    home().mkdir(mode=0o700, parents=True, exist_ok=True)
    log_path, seconds = home() / "gridtoll-server.log", patience_s()
    settings = {
        "PREFECT_UI_ENABLED": str(with_scheduler),
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        # Memoising imports every Prefect collection, and with prefect-dask comes NumPy.
        "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    }
    environment = settings | dict(os.environ) | {_SECRET: secret}
    if not secret:
        del environment[_SECRET]
    command = [sys.executable, "-P", "-m", __name__, *["--scheduler"] * with_scheduler]
    with log_path.open("w") as log, subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True,
        env=environment, start_new_session=True,
    ) as process:  # fmt: skip

        def address() -> str:
            limit = threading.Timer(seconds, process.kill)
            started = time.monotonic()
            limit.start()
            try:
                for line in process.stdout or ():
                    if line.startswith(_READY):
                        return line.removeprefix(_READY).strip()
            finally:
                limit.cancel()
            late = f" in {seconds:g} s ({_PATIENCE})" * (time.monotonic() - started >= seconds)
            raise GridtollError(
                f"Prefect's server did not start{late}; see {log_path}. --direct needs none."
            )

        try:
            yield address
        finally:
            _stop(process)


def _serve(with_scheduler: bool) -> None:
    started, servers = threading.Event(), list[object]()
    # On Windows, loading NumPy hangs while a thread waits on standard input, so the pipe moves.
    parent = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def stop_with_parent() -> None:
        os.read(parent, 1)
        if started.is_set():
            servers[0].should_exit = True  # type: ignore[attr-defined]
            threading.Event().wait(10)
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", 0))
    origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
    address = f"{origin}/api"
    # These spellings outrank the older ones, and the environment outranks every file.
    os.environ["PREFECT_SERVER_UI_API_URL"] = address
    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = origin
    # Building the API makes many lasting objects, which the collector would keep scanning.
    gc.set_threshold(500_000)
    load_settings()

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two first starts on one home would race on the database migrations.
            with FileLock(home() / "gridtoll-server.lock"):
                await super().startup(sockets)
            if self.started:
                started.set()
                print(_READY + address, flush=True)
                os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    app = create_app(ephemeral=not with_scheduler, final=True)
    servers.append(
        server := Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2))
    )
    server.run([listener])
    os._exit(0)


if __name__ == "__main__":
    _serve("--scheduler" in sys.argv)
