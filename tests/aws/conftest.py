"""Starts both emulators, side by side, because Terraform spends most of its time waiting."""

import contextlib
import os
import shlex
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import emulators
import pytest
from deployment import DIST, NOT_RUN, Deployment, free_port, photo
from provision import provision


def deploy_on_ministack(state, cleanup):
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    process = emulators.start_ministack(port, state)
    cleanup.callback(process.wait)
    cleanup.callback(os.killpg, process.pid, signal.SIGKILL)
    emulators.wait_until_up(f"{endpoint}/_ministack/health", process, state / "ministack.log")
    s3 = emulators.client("s3", endpoint)
    s3.create_bucket(Bucket="existing")
    s3.put_object(Bucket="existing", Key="before.jpg", Body=photo(0))
    return Deployment(endpoint, provision(endpoint, state, DIST / "lambda-transcoder.zip", "existing"), state)


def deploy_on_localstack(state, cleanup):
    """Through the commands that users run."""
    scripts, stack = emulators.ROOT / "localstack", state / "stack"
    ports = [f"--{name}={free_port()}" for name in ("port", "edge-port", "admin-port")]
    subprocess.run([scripts / "up", "--state", stack, *ports], check=True)
    cleanup.callback(subprocess.run, [scripts / "down", "--state", stack], check=True)
    variables = dict(shlex.split(line)[1].split("=", 1) for line in (stack / "env").read_text().splitlines())
    deployment = Deployment(variables["AWS_ENDPOINT_URL"], variables, stack)
    deployment.upload_unnoticed("before.jpg", photo(0))
    return deployment


@pytest.fixture(scope="session")
def deployments(tmp_path_factory):
    with contextlib.ExitStack() as cleanup, ThreadPoolExecutor() as pool:
        starts = {"ministack": deploy_on_ministack, "localstack": deploy_on_localstack}
        yield {
            name: pool.submit(start, tmp_path_factory.mktemp(name), cleanup) for name, start in starts.items()
        }


@pytest.fixture(params=["ministack", "localstack"])
def aws(request, deployments):
    """ministack runs the Lambda zip, and LocalStack has `fanlight worker`."""
    return deployments[request.param].result()


@pytest.fixture
def ministack(deployments):
    return deployments["ministack"].result()


def pytest_terminal_summary(terminalreporter):
    if NOT_RUN:
        terminalreporter.section("THESE CHECKS DID NOT RUN", red=True, bold=True)
        for check in NOT_RUN:
            terminalreporter.line(check, red=True)
