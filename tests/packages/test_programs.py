"""Each way to install gives a program that works, and that behaves as the bare one does."""

import os
import signal
import socket
from io import BytesIO
from pathlib import Path

import pytest
from PIL import Image
from server import eventually, get, serving
from user import DIST, PATIENCE, ROOT, User, only


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_it_serves_a_verified_avif(user: User, fanlight: Path, pictures: Path) -> None:
    with serving(user, [fanlight], pictures) as server:
        _, body = server.verified("photo.jpg")
    served = Image.open(BytesIO(body))
    served.load()
    assert (served.format, served.size) == ("AVIF", (320, 240))
    assert len(body) < (pictures / "photo.jpg").stat().st_size


def test_arguments_and_exit_codes_pass_through(user: User, fanlight: Path) -> None:
    version = user.run(fanlight, "--version")
    assert version.returncode == 0
    assert (DIST / f"fanlight-{version.stdout.split()[1]}.tgz").exists()

    assert user.run(fanlight, "serve", "no such folder", "--listen", "127.0.0.1:0").returncode == 1

    misused = user.run(fanlight, "two words, $HOME and *")
    assert misused.returncode == 2
    assert "'two words, $HOME and *'" in misused.stderr


# A terminal sends Ctrl-C to the whole group. A signal that arrived twice would end the program with 130.
@pytest.mark.parametrize("to_group", [False, True])
@pytest.mark.parametrize(
    ("sent", "status"),
    [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)],
)
def test_a_signal_arrives_once(
    user: User, fanlight: Path, pictures: Path, sent: signal.Signals, status: int, to_group: bool
) -> None:
    with serving(user, [fanlight], pictures) as server:
        get(server.admin_port, "/readyz")
        if to_group:
            os.killpg(server.process.pid, sent)
        else:
            os.kill(server.process.pid, sent)
        assert server.process.wait(PATIENCE) == status
        eventually(lambda: not is_listening(server.port))


def test_npx_serves_until_ctrl_c(user: User, from_npm: Path, pictures: Path) -> None:
    with serving(user, ["npx", "fanlight"], pictures) as server:
        assert server.verified("photo.jpg")[0] == "avif"
        os.killpg(server.process.pid, signal.SIGINT)
        server.process.wait(PATIENCE)
        eventually(lambda: not is_listening(server.port))


def test_the_wheel_is_tagged_with_the_glibc_that_it_needs(user: User, from_wheel: Path) -> None:
    major, minor = only(DIST, "*.whl").name.partition("manylinux_")[2].split("_")[:2]

    def loads_with(glibc: str) -> bool:
        check = ROOT / "scripts/check-portable"
        return user.run(check, "--glibc", glibc, from_wheel, PATH=os.environ["PATH"]).returncode == 0

    assert loads_with(f"{major}.{minor}")
    assert not loads_with(f"{major}.{int(minor) - 1}")
