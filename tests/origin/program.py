"""The `fanlight` program: its commands, and a running `serve`."""

import json
import os
import re
import subprocess
from pathlib import Path

from visitor import Visitor, eventually, free_port

FANLIGHT = Path(os.environ["PROGRAMS"]).resolve() / "fanlight"
CLOSED_PORT = free_port()


def environment(home, settings):
    """Nothing here calls AWS. If it did, it would find a closed port on loopback."""
    return {
        "HOME": str(home),
        "SSL_CERT_FILE": os.environ.get("SSL_CERT_FILE", os.devnull),
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{CLOSED_PORT}",
        "AWS_EC2_METADATA_DISABLED": "true",
        # The best pass would fetch sources at moments that no test can foresee.
        "FANLIGHT_BEST_AFTER": "0",
    } | {f"FANLIGHT_{name.upper()}": str(value) for name, value in settings.items()}


def run(home, *arguments, **settings):
    """Standard output and error arrive together."""
    return subprocess.run(
        [FANLIGHT, *arguments],
        env=environment(home, settings),
        cwd=home,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=60,
    )


class Serve(Visitor):
    def __init__(self, home, arguments, settings):
        self.home, self.output = home, home / "serve.log"
        self.settings = {
            "listen": "127.0.0.1:0",
            "admin_listen": "127.0.0.1:0",
            "no_proactive_image_variants": "true",
            "hot_threshold": 0,
            "threads": 1,
            "drain_timeout": "1s",
        } | settings
        with self.output.open("wb") as output:
            self.process = subprocess.Popen(
                [FANLIGHT, "serve", *arguments],
                env=environment(home, self.settings),
                cwd=home,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def wait_until_up(self):
        def ports():
            assert self.process.poll() is None, self.log()
            return re.search(r"images +http://[\d.]+:(\d+)/.*console +http://[\d.]+:(\d+)/", self.log(), re.S)

        self.port, admin_port = map(int, eventually(ports).groups())
        self.admin = Visitor(admin_port)

    def stop(self):
        self.process.terminate()
        try:
            assert self.process.wait(60) == 0
        finally:
            self.process.kill()
            print(self.log())

    def log(self):
        return self.output.read_text()

    def run(self, *arguments):
        """A command, with this server's settings."""
        return run(self.home, *arguments, **self.settings | {"admin_listen": f"127.0.0.1:{self.admin.port}"})

    def api(self, target):
        reply = self.admin.get(target)
        assert reply.status == 200, reply.body
        return json.loads(reply.body)

    def stat(self, name):
        return self.api("/stats")[name]

    def visit_until(self, target, probe):
        """Checks of the origin happen only while an image is asked for. Returns all that the visitor saw."""
        seen = set()
        eventually(lambda: seen.add(self.sees(target)) or probe())
        return seen | {self.sees(target)}


def stored(data, suffix):
    """The store's files of a kind. Unlike a glob, a walk goes on past a folder that is just being removed."""
    walk = os.walk(data / "variants")
    return [Path(folder, name) for folder, _, names in walk for name in names if name.endswith(suffix)]
