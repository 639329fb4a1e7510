"""Decides whether a crate's licence is accepted, and finds its texts."""

import re
from pathlib import Path

from license_expression import AND, OR, Licensing
from linked_crates import Crate

HERE = Path(__file__).parent

ACCEPTED = {"Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "IJG", "ISC", "MIT", "Unicode-3.0", "Zlib"}

STANDARD_TEXTS = {
    "Apache-2.0": HERE.parent / "LICENSE",
    "BSD-2-Clause": HERE / "texts/BSD-2-Clause.txt",
    "BSD-3-Clause": HERE / "texts/BSD-3-Clause.txt",
    "MIT": HERE / "texts/MIT.txt",
}

# These name a licence in Cargo.toml and ship no text for their own code, so the standard one stands in.
WITHOUT_TEXT = {
    "alloc-stdlib": "BSD-3-Clause",
    "base64-simd": "MIT",
    "css-named-colors": "MIT",
    "flo_curves": "Apache-2.0",
    "http-serde": "Apache-2.0",
    "lambda_runtime": "Apache-2.0",
    "lambda_runtime_api_client": "Apache-2.0",
    "lcms2-sys": "MIT",
    "libaom-sys": "BSD-2-Clause",
    "libavif-sys": "BSD-2-Clause",
    "libwebp-sys": "MIT",
    "profiling": "Apache-2.0",
    "thumbhash": "MIT",
    "vsimd": "MIT",
    "vtracer": "Apache-2.0",
}

# Vendored code whose notice stands only in the comment that opens a source file.
IN_COMMENTS = {
    "mozjpeg-sys": ["vendor/jcapimin.c", "vendor/simd/arm/aarch64/jsimd_neon.S"],
    "rav1e": ["src/arm/64/mc.S", "src/ext/x86/x86inc.asm"],
}

LICENCE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice|patents", re.IGNORECASE)


class LicenceError(Exception):
    pass


def check_accepted(crate: Crate) -> None:
    if not crate.licence:
        raise LicenceError(f"{crate.name} names no licence")
    # Older crates write a slash for OR.
    if not is_accepted(Licensing().parse(crate.licence.replace("/", " OR "))):
        raise LicenceError(f"{crate.name} has a licence that is not accepted: {crate.licence}")


def is_accepted(expression: object) -> bool:
    if isinstance(expression, OR):
        return any(is_accepted(part) for part in expression.args)
    if isinstance(expression, AND):
        return all(is_accepted(part) for part in expression.args)
    return str(expression) in ACCEPTED


def texts(crate: Crate) -> dict[str, str]:
    """Each text by where it is from. Those of vendored C libraries, and their patent grants, are among them."""
    files = [path for path in sorted(crate.folder.rglob("*")) if is_licence_file(crate, path)]
    found = {str(path.relative_to(crate.folder)): read(path) for path in files}
    for name in IN_COMMENTS.get(crate.name, []):
        found[name] = opening_comment(crate.folder / name)

    if not any(path.parent == crate.folder for path in files):
        standard = WITHOUT_TEXT.get(crate.name)
        if not standard or standard not in (crate.licence or ""):
            raise LicenceError(f"{crate.name} has no text of its licence; see WITHOUT_TEXT in {__file__}")
        holders = ", ".join(crate.authors) or "its authors"
        found[f"the standard text of {standard}; copyright {holders}"] = STANDARD_TEXTS[standard].read_text()
    return found


def is_licence_file(crate: Crate, path: Path) -> bool:
    if not LICENCE_FILE.match(path.name) or not path.is_file():
        return False
    return path.suffix != ".rs" and "tests" not in path.relative_to(crate.folder).parts


def opening_comment(source: Path) -> str:
    text = read(source)
    if text.startswith("/*"):
        return text[: text.index("*/") + 2]
    return text[: text.index("\n\n")]


def read(path: Path) -> str:
    try:
        return path.read_text("utf-8")
    except UnicodeDecodeError:
        # rav1e's patent grant was saved on Windows.
        return path.read_text("cp1252")
