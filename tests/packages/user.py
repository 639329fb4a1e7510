"""Someone who has the package files in a folder, and has no compiler, no checkout and no network."""

import shutil
import socket
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DIST = ROOT / "dist"
TOOLS = ["sh", "node", "npm", "npx", "dirname", "readlink", "tar", "gzip"]
PATIENCE = 120

# A port that is bound and never listens refuses every connection.
CLOSED = socket.socket()
CLOSED.bind(("127.0.0.1", 0))
NOWHERE = f"http://127.0.0.1:{CLOSED.getsockname()[1]}"


def only(folder: Path, pattern: str) -> Path:
    (found,) = folder.glob(pattern)
    return found


class User:
    def __init__(self, home: Path, dist: Path = DIST) -> None:
        self.home, self.folder, tools = home, home / "downloads", home / "bin"
        self.folder.mkdir()
        for file in dist.glob("fanlight-*"):
            shutil.copy(file, self.folder)
        tools.mkdir()
        for tool in TOOLS:
            found = shutil.which(tool)
            assert found, f"{tool} is not on the PATH"
            (tools / tool).symlink_to(found)
        self.environment = {
            "HOME": str(home),
            "PATH": f"{home / 'venv/bin'}:{tools}",
            "PIP_INDEX_URL": NOWHERE,
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "npm_config_registry": NOWHERE,
            "npm_config_fetch_retries": "0",
            "npm_config_update_notifier": "false",
            # Nothing here calls AWS. If it did, it would find a closed port.
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_ENDPOINT_URL": NOWHERE,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def run(self, *command: str | Path, **variables: str) -> subprocess.CompletedProcess[str]:
        environment = self.environment | variables
        return subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)

    def types(self, line: str) -> str:
        """A line of the manual, in a shell. Returns all that it printed."""
        result = self.run("sh", "-c", line)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    def make_venv(self) -> None:
        subprocess.run([sys.executable, "-m", "venv", self.home / "venv"], check=True)

    def install_wheel(self) -> Path:
        self.make_venv()
        self.types("pip install ./fanlight-*.whl")
        return self.home / "venv/bin/fanlight"

    def install_with_npm(self) -> Path:
        self.types("npm install ./fanlight-*.tgz")
        return self.folder / "node_modules/.bin/fanlight"

    def unpack_archive(self) -> Path:
        self.types("tar xzf fanlight-*.tar.gz")
        return only(self.folder, "fanlight-*/fanlight")
