"""Against real Prefect servers on loopback."""

import os
import signal
import socket
import subprocess
import time

import httpx
import psutil
import yaml
from helpers import GRIDTOLL, ROOT

from gridtoll import api
from gridtoll.flows.server import local_server


def gridtoll(*arguments, **environment):
    return subprocess.run(
        [GRIDTOLL, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def eventually(look, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := look()) and time.monotonic() < deadline:
        time.sleep(0.5)
    return found


def test_the_users_own_server_gets_the_tasks_and_the_summary(published, tmp_path):
    with (
        local_server(with_scheduler=False) as started,
        httpx.Client(base_url=started(), trust_env=False) as server,
    ):
        url = str(server.base_url).rstrip("/")
        done = gridtoll(
            "run", "bilevel-6bus", "--out", tmp_path, "--set", "name=mine", PREFECT_API_URL=url
        )
        assert done.returncode == 0
        assert all(" s " in line for line in done.stderr.splitlines()[1:]), (
            "after the server's name, only progress belongs on stderr"
        )
        run = api.open_run(done.stdout.splitlines()[-1])
        assert run.charges.equals(published("bilevel-6bus").charges)

        (flow,) = (
            each
            for each in server.post("flow_runs/filter").json()
            if each["parameters"] == {"study": "mine"}
        )
        own = {"flow_runs": {"id": {"any_": [flow["id"]]}}}

        def completed():
            return {
                task["name"]
                for task in server.post("task_runs/filter", json=own).json()
                if task["state_type"] == "COMPLETED"
            }

        assert flow["state_type"] == "COMPLETED"
        assert eventually(
            lambda: completed() >= {"read the study", "allocate: btta", "check", "publish"}, 30
        )
        (artifact,) = server.post("artifacts/filter", json=own).json()
        assert run.digest in artifact["data"]
        assert gridtoll("rerun", run.folder, PREFECT_API_URL=url).returncode == 0

        infeasible = gridtoll(
            "run",
            "bilevel-6bus",
            "--out",
            tmp_path,
            "--set",
            "methods.btta.z_max=1",
            PREFECT_API_URL=url,
        )
        assert infeasible.returncode == 3
        assert "Traceback" not in infeasible.stderr


def test_a_server_that_does_not_answer(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = gridtoll(
            "run",
            "congestion-3bus",
            "--out",
            tmp_path,
            PREFECT_API_URL=f"http://127.0.0.1:{closed.getsockname()[1]}/api",
        )
    assert done.returncode == 1
    assert "does not answer" in done.stderr


def test_the_local_server_is_not_reached_through_a_proxy(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed.getsockname()[1]}"
        environment = {"http_proxy": proxy, "no_proxy": "", "NO_PROXY": ""}
        assert gridtoll("run", "congestion-3bus", "--out", tmp_path, **environment).returncode == 0


def test_a_scheduled_run_fires_and_publishes(tmp_path):
    quick = {"PREFECT_HOME": str(tmp_path / "home"), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    command = [
        GRIDTOLL,
        "schedule",
        "seasons-5bus",
        "--cron",
        "* * * * *",
        "--out",
        tmp_path / "out",
    ]
    with (tmp_path / "log").open("w") as log:
        process = subprocess.Popen(
            command, env=os.environ | quick, stdout=log, stderr=log, cwd=tmp_path
        )
    try:
        found = eventually(lambda: api.runs(tmp_path / "out") or process.poll() is not None)
        assert process.poll() is None, (tmp_path / "log").read_text()
        children = psutil.Process(process.pid).children(recursive=True)
    finally:
        process.send_signal(signal.SIGTERM)
        process.wait(120)
    assert found[0].manifest["study"]["year"] == 2030
    assert api.verify(found[0]) == found[0].digest
    assert all(
        child.status() == psutil.STATUS_ZOMBIE
        for child in psutil.wait_procs(children, timeout=60)[1]
    )


def test_a_bad_cron_is_bad_input(cli):
    status, _, err = cli("schedule", "congestion-3bus", "--cron", "every year")
    assert status == 2
    assert "every year" in err


def test_prefect_yaml_names_the_flow_and_its_parameters():
    from prefect.flows import load_flow_from_entrypoint

    (deployment,) = yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    flow = load_flow_from_entrypoint(deployment["entrypoint"])
    assert flow.validate_parameters(deployment["parameters"])["study"]
