"""Writes the licences of all that some programs contain to a folder."""

import argparse
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import crate_licences
import linked_crates

HEVC_DECODERS = {"heic-rs", "hpvcd"}

PREFACE = """\
Fanlight is licensed under Apache-2.0; see LICENSE. This file has the licences of the other software in
{programs}, built for {target}.

Those of the Rust standard library are in the file rust-standard-library beside this one. The system's own C
library is loaded when a program starts, and is not included.
"""

REMARKS = {
    "mozjpeg-sys": "This software is based in part on the work of the Independent JPEG Group.",
    "rustface": "The face model, seeta_fd_frontal_v1.0.bin, is SeetaFace's. It has the licence of rustface.",
}


def zig_texts(zig: Path) -> dict[str, str]:
    """What zig links into a program in place of the system's libgcc and start files."""
    return {
        "zig's compiler runtime": (zig / "LICENSE").read_text("utf-8"),
        "musl, whose mathematics is in zig's runtime": (zig / "lib/libc/musl/COPYRIGHT").read_text("utf-8"),
        "LLVM's libunwind": (zig / "lib/libunwind/LICENSE.TXT").read_text("utf-8"),
        "glibc's start files": crate_licences.opening_comment(zig / "lib/libc/glibc/csu/elf-init-2.33.c"),
    }


def third_party(linked: list[linked_crates.Crate], zig: Path | None) -> str:
    """A list of the crates, and then each distinct text once, under the names of all that use it."""
    users = defaultdict(list)
    for crate in linked:
        crate_licences.check_accepted(crate)
        for origin, text in crate_licences.texts(crate).items():
            users[text.strip("\n")].append(f"{crate.name} {crate.version}: {origin}")
    if zig:
        for origin, text in zig_texts(zig).items():
            users[text.strip("\n")].append(origin)

    parts = [REMARKS[crate.name] for crate in linked if crate.name in REMARKS]
    parts.append("\n".join(f"{crate.name} {crate.version} ({crate.licence})" for crate in linked))
    rule = "=" * 100
    for text, origins in users.items():
        parts.append("\n".join([rule, *origins, rule, "", text]))
    return "\n\n".join(parts) + "\n"


def copy_standard_library_notice(folder: Path) -> None:
    sysroot = subprocess.check_output([os.environ.get("RUSTC", "rustc"), "--print=sysroot"], text=True)
    documents = Path(sysroot.strip(), "share/doc")
    # Where rustup keeps it, and where Debian does.
    for pattern in ("rust*/COPYRIGHT-library.html", "libstd-rust*-dev/copyright"):
        for notice in sorted(documents.glob(pattern)):
            shutil.copyfile(notice, folder / f"rust-standard-library{notice.suffix or '.txt'}")
            return
    raise crate_licences.LicenceError(f"the licences of the Rust standard library are not in {documents}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", required=True)
    parser.add_argument("--no-heic", action="store_true")
    parser.add_argument("--zig", type=Path, help="zig's folder, if it linked the programs")
    parser.add_argument("folder", type=Path)
    parser.add_argument("programs", nargs="+")
    asked = parser.parse_args()

    metadata = linked_crates.metadata(asked.target, has_heic=not asked.no_heic)
    linked = linked_crates.of_programs(metadata, asked.programs)
    preface = PREFACE.format(programs=", ".join(asked.programs), target=asked.target)
    asked.folder.mkdir(parents=True)
    (asked.folder / "THIRD-PARTY.txt").write_text(f"{preface}\n{third_party(linked, asked.zig)}", "utf-8")
    copy_standard_library_notice(asked.folder)

    if any(crate.name in HEVC_DECODERS for crate in linked):
        statement = "with-heic.txt"
    else:
        statement = "without-heic.txt"
    shutil.copyfile(Path(__file__).parent / "texts" / statement, asked.folder / "HEIC.txt")


if __name__ == "__main__":
    try:
        main()
    except crate_licences.LicenceError as error:
        sys.exit(f"error: {error}")
