"""Take the tutorial's screenshots: ``python scripts/tutorial_pictures.py out``.

``out`` is the output folder after the tutorial's first fit of the subjects and of the group.
Chromium must be on ``PATH``.
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"
# Each picture's report, and its element, or those at its top and at its bottom.
SHOTS = {
    "summary": ("sub-01", "#summary"),
    "viewer": ("sub-01", "#found-1-1 .viewer", "#found-1-1 .wide:has(table)"),
    "calibration": ("sub-01", "#found-1-1 figure:last-of-type img"),
    "subjects": ("group", "#subjects-1 + * table"),
}


def shoot(page, first, last):
    top, bottom = (page.locator(selector).first.bounding_box() for selector in (first, last))
    height = bottom["y"] + bottom["height"] - top["y"]
    clip = {"x": bottom["x"], "y": top["y"], "width": bottom["width"], "height": height}
    return Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True)))


def main(output):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 4000})
        for name, (report, *selectors) in SHOTS.items():
            page.goto(Path(output, f"{report}.html").resolve().as_uri(), wait_until="networkidle")
            picture = shoot(page, selectors[0], selectors[-1]).convert("RGB")
            picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
            picture.save(PICTURES / f"report-{name}.png", optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
