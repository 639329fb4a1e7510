#!/usr/bin/env python3
"""Checks the relative links, images and #anchors of the tracked Markdown files. It makes no network request.

A target must be tracked too, since a file that git does not have is missing on GitHub.
"""

import html
import posixpath
import re
import subprocess
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
FENCE = re.compile(r"[\s>]*(`{3,}(?!.*`)|~{3,})(.*)")
# A span may cross lines, but not paragraphs.
CODE_SPAN = re.compile(r"(?<![`\\])(`+)(?!`)((?:(?!\n\s*\n).)+?)(?<!`)\1(?!`)", re.DOTALL)
HEADING = re.compile(r"^ {0,3}#{1,6}[ \t]+(.*?)(?:[ \t]+#+)?[ \t]*$|^(\w.*)\n(?:=+|-+)[ \t]*$", re.MULTILINE)
HTML_ANCHOR = re.compile(r"""<\w[^>]*?\s(?:id|name)=["']([^"']+)""")
TARGETS = (
    re.compile(r"\]\(\s*(?:<([^>\n]*)>|((?:[^\s()]|\([^\s()]*\))+))"),
    re.compile(r"^ {0,3}\[(?!\^)[^\]\n]+\]:[ \t]*(?:<([^>\n]*)>|(\S+))", re.MULTILINE),
    re.compile(r"""<(?:a|img)\b[^>]*?\s(?:href|src)=(?:"([^"]*)"|'([^']*)')"""),
)
EXTERNAL = re.compile(r"[a-z][a-z0-9+.-]*:|//", re.IGNORECASE)


def blank(match: re.Match[str]) -> str:
    """Keeps the line breaks, so that line numbers stay right."""
    return "\n" * match[0].count("\n")


def without_blocks(text: str) -> str:
    """Empties the lines of fenced code and of comments."""
    lines = []
    opening = ""
    for line in text.split("\n"):
        fence = FENCE.match(line)
        lines.append("" if opening or fence else line)
        if fence and not opening:
            opening = fence[1]
        elif fence and fence[1].startswith(opening) and not fence[2].strip():
            opening = ""
    return COMMENT.sub(blank, "\n".join(lines))


def slug(heading: str) -> str:
    """GitHub's anchor: the text as it is shown, in lower case, with no punctuation and hyphens for spaces."""
    # As entities, the characters of a code span are not taken for markup.
    text = CODE_SPAN.sub(lambda span: "".join(f"&#{ord(c)};" for c in span[2].strip()), heading)
    text = re.sub(r"!\[[^\]]*\]\([^)]*\)|<[^>]+>", "", text)
    text = re.sub(r"\[([^\]]*)\]\([^)]*\)", r"\1", text)
    text = re.sub(r"(?<!\w)(_+)(.+?)\1(?!\w)", r"\2", text)
    shown = html.unescape(text).strip().lower()
    return "".join(c for c in shown if c in " -_" or unicodedata.category(c)[0] in "LMN").replace(" ", "-")


def anchors(prose: str) -> set[str]:
    found: set[str] = set()
    for heading in HEADING.finditer(prose):
        name = first = slug(heading[1] or heading[2] or "")
        repeats = 0
        while name in found:
            repeats += 1
            name = f"{first}-{repeats}"
        found.add(name)
    return found | set(HTML_ANCHOR.findall(CODE_SPAN.sub(blank, prose)))


def links(prose: str) -> Iterator[tuple[int, str]]:
    """Each relative target, with its line."""
    text = CODE_SPAN.sub(blank, prose)
    for pattern in TARGETS:
        for match in pattern.finditer(text):
            target = match[1] or match[2]
            if target and not EXTERNAL.match(target):
                yield text.count("\n", 0, match.start()) + 1, target


def fault(page: str, target: str, paths: set[str], anchors_of: dict[str, set[str]]) -> str | None:
    address, _, anchor = target.partition("#")
    name = unquote(address.partition("?")[0])
    # On GitHub a leading slash means the repository's root.
    path = posixpath.normpath(posixpath.join(posixpath.dirname(page), name).lstrip("/")) if name else page
    if path not in paths:
        return f"{path} is not a tracked file or folder"
    if anchor and path in anchors_of and unquote(anchor) not in anchors_of[path]:
        return f"{path} has no such anchor"
    return None


def main() -> int:
    root = Path(__file__).resolve().parents[1]
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=root, encoding="utf-8")
    files = [name for name in listing.split("\0") if (root / name).is_file()]
    paths = {*files, *(folder.as_posix() for name in files for folder in Path(name).parents)}
    pages = {
        name: without_blocks((root / name).read_text("utf-8-sig")) for name in files if name.endswith(".md")
    }
    anchors_of = {page: anchors(prose) for page, prose in pages.items()}
    faults = [
        f"{page}:{line}: {target}: {cause}"
        for page, prose in pages.items()
        for line, target in sorted(links(prose))
        if (cause := fault(page, target, paths, anchors_of))
    ]
    for message in faults:
        print(message, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
