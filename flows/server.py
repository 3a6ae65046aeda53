"""Prefect's server, on loopback, for as long as the process that started it lives.

It stops when its standard input closes, which happens however its parent ends, SIGKILL included.
Prefect's own temporary server outlives a killed parent.
"""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gridtoll.models.support.errors import GridtollError

_PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "GX_ANALYTICS_ENABLED": "false",
}
_READY = "listening on "


def keep_private() -> None:
    """Before Prefect is imported. The user's own settings stand."""
    for name, value in _PRIVATE.items():
        os.environ.setdefault(name, value)


def _home() -> Path:
    return Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()


@contextmanager
def local_server(with_scheduler: bool) -> Iterator[Callable[[], str]]:
    """Gives a function that waits for the address, so that other work can go on meanwhile."""
    _home().mkdir(parents=True, exist_ok=True)
    log_path = _home() / "gridtoll-server.log"
    settings = {
        "PREFECT_UI_ENABLED": str(with_scheduler),
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    }
    command = [sys.executable, "-P", "-m", __name__, *["--scheduler"] * with_scheduler]
    with log_path.open("w") as log, subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True,
        env=settings | dict(os.environ), start_new_session=True,
    ) as process:  # fmt: skip

        def address() -> str:
            for line in process.stdout or ():
                if line.startswith(_READY):
                    return line.removeprefix(_READY).strip()
            raise GridtollError(
                f"Prefect's server did not start; see {log_path}. --direct needs none."
            )

        yield address


def _serve(with_scheduler: bool) -> None:
    started, servers = threading.Event(), list[object]()

    def stop_with_parent() -> None:
        sys.stdin.read()
        if started.is_set():
            servers[0].should_exit = True  # type: ignore[attr-defined]
            threading.Event().wait(10)
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", 0))
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_UI_API_URL"] = address

    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two first starts on one home would race on the database migrations.
            with FileLock(_home() / "gridtoll-server.lock"):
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
