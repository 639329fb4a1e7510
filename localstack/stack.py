"""Starts or stops LocalStack, the pipeline, a worker and an edge."""

import argparse
import os
import shlex
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

from emulators import ROOT, environment, spawn, start_localstack, wait_until_up
from provision import provision

STOP_SECONDS = 30


def birth(pid: int) -> str | None:
    """When a live process started. It tells ours from a later one that got the same id."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1].split()
    except OSError:
        return None
    return None if fields[0] == "Z" else fields[19]


def up(state: Path, programs: Path, port: int, edge_port: int, admin_port: int) -> None:
    for wanted in (port, edge_port, admin_port):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", wanted))
            except OSError as error:
                raise SystemExit(f"error: cannot use port {wanted}: {error}") from error

    def record(process: subprocess.Popen[bytes]) -> subprocess.Popen[bytes]:
        with (state / "processes").open("a") as file:
            print(process.pid, birth(process.pid), file=file)
        return process

    endpoint = f"http://127.0.0.1:{port}"
    print("Starting LocalStack and making the pipeline; Terraform takes about two minutes", flush=True)
    wait_until_up(
        f"{endpoint}/_localstack/health", record(start_localstack(port, state)), state / "localstack.log"
    )
    variables = environment(endpoint) | provision(endpoint, state)
    variables |= {
        "FANLIGHT_LISTEN": f"127.0.0.1:{edge_port}",
        "FANLIGHT_ADMIN_LISTEN": f"127.0.0.1:{admin_port}",
    }
    record(spawn([str(programs / "fanlight"), "worker"], variables, state / "worker.log"))
    edge = record(spawn([str(programs / "edge-router"), "--data", "edge"], variables, state / "edge.log"))
    wait_until_up(f"http://127.0.0.1:{admin_port}/readyz", edge, state / "edge.log")

    exported = (name for name in variables if name.startswith(("AWS_", "FANLIGHT_")))
    (state / "env").write_text(
        "".join(f"export {name}={shlex.quote(variables[name])}\n" for name in exported)
    )
    print(f"  images   http://127.0.0.1:{edge_port}/\n  console  http://127.0.0.1:{admin_port}/")
    print(f"  uploads  s3://{variables['FANLIGHT_SOURCE_BUCKET']}, after: source {state / 'env'}")


def down(state: Path) -> None:
    for line in reversed((state / "processes").read_text().splitlines()):
        pid, born = int(line.split()[0]), line.split()[1]
        for signal_number in (signal.SIGTERM, signal.SIGKILL):
            if birth(pid) == born:
                os.killpg(pid, signal_number)
            deadline = time.monotonic() + STOP_SECONDS
            while birth(pid) == born and time.monotonic() < deadline:
                time.sleep(0.1)
    shutil.rmtree(state)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["up", "down"])
    parser.add_argument(
        "--state", type=Path, default=ROOT / ".tools/stack", help="a new folder for logs and data"
    )
    parser.add_argument("--programs", type=Path, default=ROOT / "target/release")
    parser.add_argument("--port", type=int, default=4566)
    parser.add_argument("--edge-port", type=int, default=8080)
    parser.add_argument("--admin-port", type=int, default=8081)
    arguments = parser.parse_args()
    state: Path = arguments.state.resolve()
    if arguments.action == "down":
        if not (state / "processes").exists():
            raise SystemExit(f"error: no stack was started in {state}")
        down(state)
        return
    if state.exists():
        raise SystemExit(f"error: {state} exists; localstack/down stops the stack there")
    state.mkdir(parents=True)
    (state / "processes").touch()
    try:
        up(state, arguments.programs, arguments.port, arguments.edge_port, arguments.admin_port)
    except BaseException:
        down(state)
        raise


if __name__ == "__main__":
    main()
