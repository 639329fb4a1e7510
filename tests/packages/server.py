"""A running `fanlight serve`."""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from http.client import HTTPConnection, HTTPMessage
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from user import PATIENCE, User

T = TypeVar("T")

# The lowest score that the default settings let through.
FLOOR = 67


def eventually(probe: Callable[[], T | None], seconds: float = PATIENCE) -> T:
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.05)
    return found


def get(port: int, target: str) -> tuple[HTTPMessage, bytes]:
    with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request("GET", target, headers={"Accept": "image/avif,image/webp,*/*"})
        reply = connection.getresponse()
        return reply.headers, reply.read()


def score_of(variant: Any) -> float:
    """A lossless variant is checked pixel by pixel, and has no score."""
    if variant.get("score") is None:
        return 100
    return float(variant["score"])


class Server:
    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.process = process

        def ports() -> re.Match[str] | None:
            assert process.poll() is None, log.read_text()
            return re.search(
                r"images +http://[\d.]+:(\d+)/.*console +http://[\d.]+:(\d+)/", log.read_text(), re.S
            )

        self.port, self.admin_port = map(int, eventually(ports).groups())

    def verified(self, key: str, seconds: float = PATIENCE) -> tuple[str, bytes]:
        """The format and the bytes of an image's final answer, which must be a variant that passed its check."""

        def final() -> bytes | None:
            headers, body = get(self.port, f"/{quote(key)}")
            return body if headers.get("X-Fanlight", "").startswith("final") else None

        body = eventually(final, seconds)
        manifest: Any = json.loads(get(self.admin_port, f"/api/image?key={quote(key)}")[1])["manifest"]
        assert manifest["verified"]
        for variant in manifest["variants"]:
            if get(self.admin_port, f"/api/file?key={quote(key)}&variant={variant['file']}")[1] == body:
                assert score_of(variant) >= FLOOR
                return variant["format"], body
        raise AssertionError(f"the answer for {key} is none of its variants: {manifest}")


@contextlib.contextmanager
def serving(user: User, fanlight: Sequence[str | Path], pictures: Path) -> Iterator[Server]:
    """The server leads a process group, as a job of a terminal does."""
    state = Path(tempfile.mkdtemp(dir=user.home))
    log = state / "log"
    command = [*fanlight, "serve", pictures, "--data", state / "data"]
    command += ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]
    # A later pass would replace variants while they are compared.
    environment = user.environment | {"FANLIGHT_BEST_AFTER": "0"}
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            cwd=user.folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            process_group=0,
        )
    try:
        yield Server(process, log)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
