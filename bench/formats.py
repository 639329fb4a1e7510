"""Checks every answer for a folder of odd files against independent decoders. `bench/formats` runs it.

Pillow decodes each source on its own, turns it upright and converts it to sRGB. Each answer must have
that picture's shape, colours and transparency, and an animation's frames and timing. Where Pillow
disagrees, Chromium decides: Pillow paints a GIF's empty canvas, and misses some PNG transparency.
"""

import base64
import io
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from browser import chromium
from PIL import Image, ImageChops, ImageCms, ImageOps, ImageSequence, ImageStat
from playwright.sync_api import Page

# The mean difference, out of 255, between two thumbnails. Lossy coding stays under it; a wrong
# profile, gamma, orientation or ground does not.
MAX_DIFFERENCE = 6.0
THUMBNAIL = 12


def to_srgb(image: Image.Image) -> Image.Image:
    info = dict(image.info)
    if image.mode.startswith("I"):
        hidden = image.convert("I").point([255 * (v != info.get("transparency")) for v in range(65536)], "L")
        image = Image.merge("LA", (image.convert("I").point([v >> 8 for v in range(65536)], "L"), hidden))
    rgba = image.convert("RGBA")
    if profile := info.get("icc_profile"):
        pixels = image.convert({"CMYK": "CMYK", "L": "L", "LA": "L", "1": "L"}.get(image.mode, "RGB"))
        try:
            rgb = ImageCms.profileToProfile(
                pixels, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB"
            )
        except ImageCms.PyCMSError:
            return rgba
        return Image.merge("RGBA", (*rgb.split(), rgba.getchannel("A"))) if rgb else rgba
    if "srgb" not in info and abs(info.get("gamma", 1 / 2.2) * 2.2 - 1) >= 0.05:
        linear = [(value / 255) ** (1 / info["gamma"]) for value in range(256)]
        curve = [
            round(255 * (12.92 * v if v <= 0.0031308 else 1.055 * v ** (1 / 2.4) - 0.055)) for v in linear
        ]
        return rgba.point(curve * 3 + list(range(256)))
    return rgba


def frames(path: Path | io.BytesIO) -> tuple[list[tuple[Image.Image, int]], tuple[int, int]]:
    """Each frame's thumbnail and start time, and the upright size."""
    shown, now = [], 0
    with Image.open(path) as image:
        for index, frame in enumerate(ImageSequence.Iterator(image)):
            if index and image.format not in ("GIF", "PNG", "WEBP"):
                break
            if index == 0 and image.info.get("default_image"):
                continue
            frame.load()
            picture = to_srgb(ImageOps.exif_transpose(frame))
            shown.append((picture.convert("RGBa").resize((THUMBNAIL, THUMBNAIL), Image.Resampling.BOX), now))
            duration = round(frame.info.get("duration", 0))
            now += duration if duration > 10 else 100
    return shown, picture.size


def as_chromium_draws_it(source: Path, page: Page) -> io.BytesIO:
    """The first frame, as a PNG."""
    draw = """async (url) => {
        const image = Object.assign(new Image(), { src: url });
        await image.decode();
        const canvas = document.createElement("canvas");
        [canvas.width, canvas.height] = [image.width, image.height];
        canvas.getContext("2d").drawImage(image, 0, 0);
        return canvas.toDataURL().split(",")[1];
    }"""
    drawn = page.evaluate(draw, "data:image/png;base64," + base64.b64encode(source.read_bytes()).decode())
    return io.BytesIO(base64.b64decode(drawn))


def judge(source: Path, folder: Path, manifest: dict[str, Any], page: Page) -> tuple[str, str | None]:
    try:
        frames(source)
    except OSError as error:
        return "Pillow cannot read it", str(error)
    if not (detail := fault(source, folder, manifest)):
        return "matches Pillow", None
    if manifest["source"]["format"] == "tiff" or fault(as_chromium_draws_it(source, page), folder, manifest):
        return "differs", detail
    return "matches Chromium", f"against Pillow, {detail}"


def fault(source: Path | io.BytesIO, folder: Path, manifest: dict[str, Any]) -> str | None:
    expected, size = frames(source)
    if size != (manifest["source"]["width"], manifest["source"]["height"]):
        return f"Pillow's size is {size}"
    for variant in manifest["variants"]:
        if variant["format"] == "svg":
            continue
        actual, actual_size = frames(folder / variant["file"])
        if actual_size != (variant["width"], variant["height"]):
            return f"{variant['file']} is {actual_size}"
        for picture, start in expected:
            other = [frame for frame, began in actual if began <= start][-1]
            pairs = zip(picture.split(), other.split(), strict=True)
            difference = max(ImageStat.Stat(ImageChops.difference(*pair)).mean[0] for pair in pairs)
            if difference > MAX_DIFFERENCE:
                return f"{variant['file']} differs by {difference:.1f} at {start} ms"
    return None


def main(page: Page, fanlight: str, corpus: str, out: str) -> int:
    run = subprocess.run(
        [fanlight, "optimize", corpus, "--out", out, "--json"], capture_output=True, check=False
    )
    counts: Counter[str] = Counter()
    for outcome in json.loads(run.stdout):
        manifest, detail = outcome["manifest"], outcome["error"]
        if detail:
            kind = "crashed" if not manifest or manifest["refusal"] == "crashed" else "refused"
        elif manifest["source"]["content"].endswith("as it is"):
            kind, detail = "passed through", manifest["source"]["content"]
        else:
            kind, detail = judge(Path(outcome["path"]), Path(out) / manifest["key"], manifest, page)
        counts[kind] += 1
        if detail:
            print(f"{kind}: {outcome['path']!r}: {detail}")
    print(dict(counts))
    return int(counts["differs"] + counts["crashed"] > 0)


if __name__ == "__main__":
    with chromium() as browser:
        sys.exit(main(browser.new_page(), *sys.argv[1:]))
