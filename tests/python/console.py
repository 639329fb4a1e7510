"""Uses the console as a person would: console.py URL"""

import re
import sys

from browser import chromium
from playwright.sync_api import expect

KEY = "<script>alert(1)<.jpg"


def main(url: str) -> None:
    expect.set_options(timeout=60_000)
    with chromium() as browser:
        page = browser.new_page()
        page.goto(url)
        page.get_by_label("Admin token").fill("secret")
        # The first 401 is how the console learns that it needs a token.
        problems: list[str] = []
        page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: problems.append(f"a script ran: {dialog.message}"))
        page.on("request", lambda request: None if url in request.url else problems.append(request.url))
        page.keyboard.press("Enter")
        expect(page.get_by_text(re.compile(r"−\d+% on a desktop"))).to_be_visible()

        page.get_by_role("navigation").get_by_text("Images").click()
        expect(page.get_by_text("1–2 of 2")).to_be_visible()
        page.get_by_label("Search").fill("script")
        expect(page.locator(".tile")).to_have_count(1)
        page.locator(".tile").press("Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text(KEY)
        expect(page.locator(".slot")).to_have_count(36)

        variant = page.get_by_alt_text("The variant")
        expect(variant).to_have_js_property("naturalWidth", 600)
        clip = variant.evaluate("image => image.style.clipPath")
        page.get_by_label("Before and after").press("PageUp")
        assert variant.evaluate("image => image.style.clipPath") != clip
        page.locator(".slot").first.click()
        expect(variant).to_have_js_property("naturalWidth", 480)
        page.get_by_label("Zoom").select_option("400%")
        expect(variant).to_have_js_property("clientWidth", 1920)

        page.get_by_text("Simulate a visitor").click()
        expect(page.get_by_text("0x0a")).to_be_visible()
        page.get_by_label("Device").select_option("Chrome on a phone, with Save-Data")
        expect(page.get_by_text("0x32")).to_be_visible()
        expect(page.get_by_text("Save-Data is on")).to_be_visible()
        expect(page.get_by_alt_text("The answer")).to_have_js_property("naturalWidth", 600)

        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert not problems, problems


if __name__ == "__main__":
    main(sys.argv[1])
