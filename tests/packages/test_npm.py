"""What only the npm packages have: the choice of a platform, and the launcher's errors."""

import json
import tarfile
from pathlib import Path

import pytest
from user import DIST, User, only


def test_the_install_asks_no_registry_for_a_package(tmp_path: Path) -> None:
    """Offline, npm would try for minutes. Online, it would take whatever a stranger has put under that name."""
    said = User(tmp_path).types("npm install --loglevel=http --no-audit ./fanlight-*.tgz")
    assert "added 2 packages" in said
    assert "http fetch" not in said


def test_no_package_has_an_install_script() -> None:
    files = list(DIST.glob("*.tgz"))
    assert len(files) == 2
    for file in files:
        with tarfile.open(file) as package:
            manifest = package.extractfile("package/package.json")
            assert manifest and "scripts" not in json.load(manifest)


def test_npm_takes_only_the_program_of_its_platform(tmp_path: Path) -> None:
    user = User(tmp_path)
    platform, launcher = only(user.folder, "fanlight-linux-*.tgz"), only(user.folder, "fanlight-[0-9]*.tgz")
    # This stands in for a registry that has the platform's package.
    project = {"overrides": {"@fanlight/linux-x64-gnu": f"file:{platform}"}}
    (user.folder / "package.json").write_text(json.dumps(project))

    for other in ("--cpu=arm64", "--os=darwin", "--libc=musl"):
        user.types(f"npm install {other} {launcher}")
        missing = user.run("node_modules/.bin/fanlight", "--version")
        assert missing.returncode == 1
        assert "@fanlight/linux-x64-gnu, which holds Fanlight's program, is not installed" in missing.stderr

    user.types("npm install")
    assert user.types("node_modules/.bin/fanlight --version").startswith("fanlight ")


@pytest.mark.parametrize(
    ("pretence", "platform"),
    [
        ("Object.defineProperty(process, 'platform', { value: 'darwin' })", "darwin on x64"),
        ("Object.defineProperty(process, 'arch', { value: 'riscv64' })", "linux on riscv64"),
        ("process.report.getReport = () => ({ header: {} })", "Linux without glibc"),
    ],
)
def test_an_unsupported_platform_is_named(
    user: User, from_npm: Path, tmp_path: Path, pretence: str, platform: str
) -> None:
    (tmp_path / "pretend.cjs").write_text(pretence)
    refused = user.run(from_npm, "--version", NODE_OPTIONS=f"--require {tmp_path / 'pretend.cjs'}")
    assert refused.returncode == 1
    assert refused.stderr.startswith(f"error: Fanlight has no program for {platform}")
