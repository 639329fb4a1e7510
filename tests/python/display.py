"""Shows an image URL in Chromium, and saves what it drew: display.py URL ACCEPT SCREENSHOT.

Prints the Content-Type that it was sent. An empty ACCEPT leaves the browser's own header.
"""

import html
import sys

from browser import chromium


def main(url: str, accept: str, screenshot: str) -> None:
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 2200, "height": 2200})
        if accept:
            page.set_extra_http_headers({"accept": accept})
        page.goto(url.rsplit("/", 1)[0] + "/")
        with page.expect_response(url) as answer:
            page.set_content(f'<body style="margin: 0"><img src="{html.escape(url)}"></body>')
        page.locator("img").evaluate("image => image.decode()")
        page.locator("img").screenshot(path=screenshot, omit_background=True)
        print(answer.value.headers["content-type"])


if __name__ == "__main__":
    main(*sys.argv[1:])
