"""The app, built for production, and what stands in front of it."""

import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageOps
from servers import START_SECONDS, running

MANUAL = Path(__file__).parents[2] / "docs/switching.md"
QUALITIES = [30, 50, 65, 75, 85, 92, 97]
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    types {{ image/jpeg jpg; }}
    access_log off;
    log_not_found off;
    client_body_temp_path temporary; proxy_temp_path temporary; fastcgi_temp_path temporary;
    uwsgi_temp_path temporary; scgi_temp_path temporary;
    server {{ listen 127.0.0.1:{port}; {lines} }}
}}
"""


@dataclass(frozen=True)
class App:
    tools: Path
    cms_port: int

    @property
    def folder(self) -> Path:
        return self.tools / "site"

    @property
    def cms(self) -> str:
        return f"http://127.0.0.1:{self.cms_port}/assets/"

    def next(self, *arguments: str) -> list[str | Path]:
        program = self.tools / "node_modules/next/dist/bin/next"
        return ["env", "NEXT_TELEMETRY_DISABLED=1", "node", program, *arguments, self.folder]

    def source_of(self, url: str) -> Path:
        """Every photo's name is its number, also once the build has added a hash."""
        return self.folder / "cms/assets" / f"{url.rsplit('/', 1)[1].split('.')[0]}.jpg"


@dataclass(frozen=True)
class Site:
    url: str
    """Where visitors arrive."""
    optimiser: str
    """The origin of what answers /_next/image."""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def build(tools: Path, photos: list[Path]) -> App:
    """A third of the photos are imported, a third are in public/, and a third are on another host."""
    app = App(tools, free_port())
    shutil.rmtree(app.folder, ignore_errors=True)
    shutil.copytree(Path(__file__).with_name("site"), app.folder)
    for name in ("imported", "public", "cms/assets"):
        (app.folder / name).mkdir(parents=True)
    imported, public, remote = [], [], []
    for number, photo in enumerate(photos):
        name = f"{number}.jpg"
        width, height = ImageOps.exif_transpose(Image.open(photo)).size
        shutil.copyfile(photo, app.folder / "cms/assets" / name)
        if number % 3 == 0:
            shutil.copyfile(photo, app.folder / "imported" / name)
            imported.append(number)
        elif number % 3 == 1:
            shutil.copyfile(photo, app.folder / "public" / name)
            public.append({"src": f"/{name}", "width": width, "height": height})
        else:
            remote.append({"src": f"{app.cms}{name}", "width": width, "height": height})
    lines = [f'import photo{number} from "./imported/{number}.jpg";' for number in imported]
    lines.append(f"export default [{', '.join(f'photo{number}' for number in imported)}];")
    (app.folder / "imported.js").write_text("\n".join(lines))
    pictures = {"cms": app.cms, "qualities": QUALITIES, "public": public, "remote": remote}
    (app.folder / "pictures.json").write_text(json.dumps(pictures))
    (tools / "package-lock.json").touch()
    subprocess.run(app.next("build"), check=True, stdout=subprocess.DEVNULL)
    return app


@contextmanager
def nginx(port: int, lines: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nginx.conf").write_text(NGINX.format(port=port, lines=lines))
        server = subprocess.Popen(["nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"])
        try:
            deadline = time.monotonic() + START_SECONDS
            while not listens(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit("nginx did not start")
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()
            server.wait()


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def site(app: App, fanlight: Path | None) -> Iterator[Site]:
    """Starts all of it with empty caches. With Fanlight, the proxy has the manual's rule and nothing else changes."""
    shutil.rmtree(app.folder / ".next/cache/images", ignore_errors=True)
    with ExitStack() as stack:
        stack.enter_context(nginx(app.cms_port, f"root {app.folder / 'cms'};"))
        start = app.next("start", "--hostname", "127.0.0.1", "--port", str(free_port()))
        own = optimiser = stack.enter_context(running(start, "Local:"))[0]
        lines = f"location / {{ proxy_pass {own}; }}"
        if fanlight:
            command: list[str | Path] = [
                fanlight,
                "serve",
                own,
                "--sources",
                f"cms/: {app.cms}",
                "--data",
                "data",
            ]
            command += ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]
            optimiser = stack.enter_context(running(command, "console"))[-2]
            rule = re.findall(r"## From Next.js.*?```nginx\n(.*?)```", MANUAL.read_text(), re.S)[0]
            lines += rule.replace("http://127.0.0.1:8080", optimiser).replace("http://127.0.0.1:3000", own)
        yield Site(stack.enter_context(nginx(free_port(), lines)), optimiser)


def memory_of(name: str) -> int:
    """The proportional set size, in bytes, of this process's descendants whose name begins so."""
    total, waiting = 0, [os.getpid()]
    while waiting:
        process = Path("/proc", str(waiting.pop()))
        try:
            for children in process.glob("task/*/children"):
                waiting += map(int, children.read_text().split())
            if os.path.basename(os.readlink(process / "exe")).startswith(name):
                total += 1024 * int(re.findall(r"Pss:\s+(\d+)", (process / "smaps_rollup").read_text())[0])
        except (OSError, IndexError):
            continue  # It has just ended.
    return total
