"""The arm64 packages under qemu, against the x86-64 program. scripts/test-arm64 runs these; CI does not."""

import json
import os
import shutil
import signal
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

import pytest
from PIL import Image
from server import score_of, serving
from user import DIST, PATIENCE, ROOT, User

ARM64 = DIST / "arm64"
# Where both made the same file, only the scorer can differ. Otherwise an encoder's vector code rounded differently.
SAME_FILE_POINTS = 0.01
OTHER_FILE_POINTS = 1.0


@pytest.fixture(scope="module")
def arm_user(tmp_path_factory: pytest.TempPathFactory) -> User:
    user = User(tmp_path_factory.mktemp("arm64"), ARM64)
    user.environment |= {name: value for name, value in os.environ.items() if name.startswith("QEMU_")}
    return user


@pytest.fixture(scope="module")
def on_arm64(arm_user: User) -> Path:
    program = arm_user.unpack_archive()
    assert is_for_arm64(program.read_bytes())
    return program


@pytest.fixture(scope="module")
def four_kinds(tmp_path_factory: pytest.TempPathFactory, samples: Path, pictures: Path) -> Path:
    folder: Path = tmp_path_factory.mktemp("kinds")
    shutil.copy(pictures / "photo.jpg", folder)
    shutil.copy(ROOT / "crates/imaging/tests/fixtures/grid.heic", folder)
    chart = Image.open(samples / "chart.png")
    chart.resize((chart.width // 3, chart.height // 3)).save(folder / "graphic.png")
    photo = Image.open(pictures / "photo.jpg")
    first, *rest = [photo.crop((left, 60, left + 160, 180)) for left in range(0, 48, 8)]
    first.save(folder / "animation.gif", save_all=True, append_images=rest, duration=100, loop=0)
    return folder


def is_for_arm64(program: bytes) -> bool:
    return program[:4] == b"\x7fELF" and program[18] == 183


def optimised(user: User, fanlight: Path, sources: list[Path], out: Path) -> dict[str, Any]:
    """Every variant, by its image and its file's name."""
    result = user.run(fanlight, "optimize", *sources, "--out", out, "--json", "--threads", "1")
    assert result.returncode == 0, result.stdout + result.stderr
    variants = {}
    for image in json.loads(result.stdout):
        manifest = image["manifest"]
        assert manifest["verified"] and manifest["variants"], image
        for variant in manifest["variants"]:
            variants[f"{manifest['key']} {variant['file']}"] = variant
    return variants


def test_scores_agree(
    user: User, from_archive: Path, arm_user: User, on_arm64: Path, four_kinds: Path, tmp_path: Path
) -> None:
    sources = [four_kinds]
    if "MORE_PICTURES" in os.environ:
        sources.append(Path(os.environ["MORE_PICTURES"]))
    expected = optimised(user, from_archive, sources, tmp_path / "x86-64")
    actual = optimised(arm_user, on_arm64, sources, tmp_path / "arm64")
    assert actual.keys() == expected.keys()

    too_far = []
    print(f"\n{'':50} {'x86-64':>8} {'arm64':>8}")
    for name, theirs in expected.items():
        ours = actual[name]
        if ours["hash"] == theirs["hash"]:
            allowed, remark = SAME_FILE_POINTS, "the same file"
        else:
            allowed, remark = OTHER_FILE_POINTS, f"{theirs['bytes']} and {ours['bytes']} bytes"
        print(f"{name:50} {score_of(theirs):8.4f} {score_of(ours):8.4f}  {remark}")
        if abs(score_of(ours) - score_of(theirs)) > allowed:
            too_far.append(name)
    assert too_far == []


def test_it_serves_each_kind(arm_user: User, on_arm64: Path, four_kinds: Path) -> None:
    with serving(arm_user, [on_arm64], four_kinds) as server:
        for key in ("photo.jpg", "graphic.png", "animation.gif", "grid.heic"):
            kind, body = server.verified(key, seconds=900)
            served = Image.open(BytesIO(body))
            served.load()
            assert getattr(served, "is_animated", False) == (key == "animation.gif")
            print(f"\n{key}: {len(body)} bytes of {kind}", end="")
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(PATIENCE) == 0


def test_the_wheel_installs(arm_user: User) -> None:
    arm_user.make_venv()
    arm_user.types("pip install --platform manylinux_2_28_aarch64 --no-deps --target site ./fanlight-*.whl")
    assert is_for_arm64((arm_user.folder / "site/bin/fanlight").read_bytes())
    assert arm_user.types("site/bin/fanlight --version").startswith("fanlight ")


def test_the_npm_packages_install(arm_user: User) -> None:
    pretence = arm_user.home / "pretend.cjs"
    pretence.write_text("Object.defineProperty(process, 'arch', { value: 'arm64' })")
    as_on_arm64 = f"NODE_OPTIONS='--require {pretence}'"
    arm_user.types(f"{as_on_arm64} npm install ./fanlight-*.tgz")
    assert is_for_arm64((arm_user.folder / "node_modules/@fanlight/linux-arm64-gnu/fanlight").read_bytes())
    assert arm_user.types(f"{as_on_arm64} npx fanlight --version").startswith("fanlight ")


@pytest.mark.parametrize("program", ["lambda-transcoder", "edge-router"])
def test_a_zip_has_its_program(on_arm64: Path, program: str) -> None:
    with zipfile.ZipFile(ARM64 / f"{program}.zip") as archive:
        bootstrap = archive.read("bootstrap")
    assert is_for_arm64(bootstrap) and bootstrap == on_arm64.with_name(program).read_bytes()


@pytest.mark.parametrize("program", ["edge-router", "cache-sync"])
def test_the_edge_s_programs_start(arm_user: User, program: str) -> None:
    assert arm_user.run(ARM64 / program, "--version").stdout.startswith(program)
