"""Decodes each file with Pillow, and writes its pixels beside it as <name>.rgba.png."""

import sys

from PIL import Image


def main(paths: list[str]) -> None:
    for path in paths:
        with Image.open(path) as image:
            image.convert("RGBA").save(f"{path}.rgba.png", compress_level=1)


if __name__ == "__main__":
    main(sys.argv[1:])
