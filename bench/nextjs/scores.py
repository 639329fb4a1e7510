"""Bytes at an equal score: what Next.js's optimiser needs for the score of another file."""

import io
import itertools
import math
import subprocess
import tempfile
import urllib.request
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from hosting import QUALITIES, App
from PIL import Image
from servers import DIRECT

REFERENCE = """
const [source, width, file] = process.argv.slice(1);
require("sharp")(source).rotate().resize(Number(width), undefined, { withoutEnlargement: true }).png().toFile(file);
"""


def fetch(url: str, headers: dict[str, str]) -> bytes:
    with DIRECT.open(urllib.request.Request(url, headers=headers)) as answer:
        return bytes(answer.read())


def score_all(app: App, scorer: Path, target: str, files: list[bytes]) -> list[float]:
    """Against the very pixels that Next.js encodes. A wider file is scaled to them first."""
    query = parse_qs(urlsplit(target).query)
    with tempfile.TemporaryDirectory() as folder:
        reference = Path(folder, "reference.png")
        resize: list[str | Path] = [
            "node",
            "--eval",
            REFERENCE,
            app.source_of(query["url"][0]),
            query["w"][0],
            reference,
        ]
        subprocess.run(resize, cwd=app.tools, check=True)
        size, paths = Image.open(reference).size, [Path(folder, str(number)) for number in range(len(files))]
        for path, file in zip(paths, files, strict=True):
            picture = Image.open(io.BytesIO(file))
            if picture.size == size:
                path.write_bytes(file)
            else:
                picture.resize(size, Image.Resampling.LANCZOS).save(path, "PNG")
        return [float(line) for line in subprocess.check_output([scorer, reference, *paths]).split()]


def bytes_at(curve: list[tuple[float, int]], score: float) -> float:
    """Between the two nearest qualities, with the logarithm of the bytes linear in the score. It never extrapolates up."""
    curve = sorted(curve)
    for (low, small), (high, large) in itertools.pairwise(curve):
        if score <= high:
            return float(small * math.exp(math.log(large / small) * (score - low) / (high - low)))
    return curve[-1][1]


def weigh(
    app: App, scorer: Path, url: str, target: str, headers: dict[str, str], other: bytes
) -> tuple[float, float, float]:
    """The score of Next.js's default, that of the other file, and the bytes that Next.js needs to equal it."""
    files = [fetch(url + target.replace("&q=75", f"&q={quality}"), headers) for quality in QUALITIES]
    *scores, others_score = score_all(app, scorer, target, [*files, other])
    curve = [(score, len(file)) for score, file in zip(scores, files, strict=True)]
    return scores[QUALITIES.index(75)], others_score, bytes_at(curve, others_score)
