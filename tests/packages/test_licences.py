"""Each package carries its licences, and a crate without an acceptable one stops the build."""

import subprocess
import zipfile
from pathlib import Path

import pytest
from user import DIST, ROOT, User, only

IN_EVERY_ENCODER = [
    "Alliance for Open Media Patent License 1.0",
    "Additional IP Rights Grant (Patents)",
    "based in part on the work of the Independent JPEG Group",
    "VideoLAN and dav1d authors",
    "Marti Maria Saguer",
    "seeta_fd_frontal_v1.0.bin",
    "Visual Information Processing and Learning",
]


def unzipped(name: str, folder: Path) -> Path:
    with zipfile.ZipFile(DIST / name) as archive:
        archive.extractall(folder, [each for each in archive.namelist() if each != "bootstrap"])
    return folder


def third_party(licence: Path, others: Path) -> str:
    assert licence.read_text() == (ROOT / "LICENSE").read_text()
    assert "Rust" in only(others, "rust-standard-library.*").read_text()
    assert "patented" in (others / "HEIC.txt").read_text()
    return (others / "THIRD-PARTY.txt").read_text()


def test_every_package_with_an_encoder_has_the_codecs_licences(
    user: User, from_wheel: Path, from_npm: Path, from_archive: Path, tmp_path: Path
) -> None:
    in_wheel = only(user.home, "venv/lib/*/site-packages/fanlight-*.dist-info/licenses")
    notices = [third_party(in_wheel / "LICENSE", in_wheel)]
    in_npm = user.folder / "node_modules/@fanlight/linux-x64-gnu"
    for folder in (DIST, in_npm, from_archive.parent, unzipped("lambda-transcoder.zip", tmp_path)):
        notices.append(third_party(folder / "LICENSE", folder / "licenses"))
    for notice in notices:
        assert [text for text in IN_EVERY_ENCODER if text not in notice] == []
    assert (user.folder / "node_modules/fanlight/LICENSE").exists()


def test_the_edge_s_zip_names_only_what_it_has(tmp_path: Path) -> None:
    folder = unzipped("edge-router.zip", tmp_path)
    notice = third_party(folder / "LICENSE", folder / "licenses")
    assert "\nring " in notice and "libaom" not in notice
    assert "contains no decoder" in (folder / "licenses/HEIC.txt").read_text()


def test_the_statement_on_heic_is_true(user: User, from_archive: Path, tmp_path: Path) -> None:
    heic = ROOT / "crates/imaging/tests/fixtures/turned.heic"
    is_decoded = user.run(from_archive, "optimize", heic, "--out", tmp_path).returncode == 0
    assert is_decoded == ("contains two decoders" in (from_archive.parent / "licenses/HEIC.txt").read_text())


def write_notices(workspace: Path, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
    command: list[str | Path] = [ROOT / ".tools/packaging/bin/python", ROOT / "packaging/notices.py"]
    command += ["--target", "x86_64-unknown-linux-gnu", *arguments]
    return subprocess.run(command, cwd=workspace, capture_output=True, text=True)


def test_no_heic_leaves_the_decoders_out_of_the_programs(tmp_path: Path) -> None:
    written = write_notices(ROOT, "--no-heic", tmp_path / "out", "fanlight", "lambda-transcoder")
    assert written.returncode == 0, written.stderr
    assert "contains no decoder" in (tmp_path / "out/HEIC.txt").read_text()


@pytest.mark.parametrize(
    ("licence", "has_text", "complaint"),
    [
        ("MIT OR GPL-3.0-only", True, ""),
        ("MIT AND GPL-3.0-only", True, "not accepted"),
        ("(MIT OR Zlib) AND AGPL-3.0-only", True, "not accepted"),
        ("", True, "names no licence"),
        ("MIT", False, "has no text"),
    ],
)
def test_a_new_crate_needs_an_accepted_licence_and_its_text(
    tmp_path: Path, licence: str, has_text: bool, complaint: str
) -> None:
    program, library = tmp_path / "program", tmp_path / "library"
    manifests = {
        program: '[dependencies]\nlibrary = { path = "../library" }',
        library: f'license = "{licence}"',
    }
    for folder, rest in manifests.items():
        (folder / "src").mkdir(parents=True)
        (folder / "src/lib.rs").touch()
        (folder / "Cargo.toml").write_text(f'[package]\nname = "{folder.name}"\nedition = "2024"\n{rest}')
    if has_text:
        (library / "LICENSE").write_text("The library's own words")
    subprocess.run(["cargo", "generate-lockfile", "--offline", "--quiet"], cwd=program, check=True)

    written = write_notices(program, tmp_path / "out", "program")
    if complaint:
        assert written.returncode == 1 and complaint in written.stderr
    else:
        assert "The library's own words" in (tmp_path / "out/THIRD-PARTY.txt").read_text()
