"""Flat pictures of the brain, whether of slices or of the cortex, composed with Pillow."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.figures.chart import round_ticks, shortened
from bvs_fmri.figures.colours import N_COLOURS, colour_table
from bvs_fmri.figures.painter import ColourScale, Paint, Panel

MAP_WIDTH = 1100
"""The pixels that a row of panels may take."""

_BAR_WIDTH, _BAND, _FONT_SIZE = 112, 24, 14
_LEAST_HEIGHT, _LONGEST_BAR = 200, 340
_SUBJECTS_PER_ROW, _TALLEST_SUBJECT = 10, 200


def save_picture(rows: Sequence[Sequence[Panel]], paint: Paint, path: Path) -> Path:
    """Write rows of painted panels on black, beside a colour bar."""
    from PIL import Image

    heights = [_BAND + max(panel.size[1] for panel in row) for row in rows]
    height = max(sum(heights) + _BAND // 3, _LEAST_HEIGHT)
    picture = Image.new("RGB", (MAP_WIDTH + _BAR_WIDTH, height))
    top = 0
    for row, row_height in zip(rows, heights, strict=True):
        gap = (MAP_WIDTH - sum(panel.size[0] for panel in row)) // (len(row) + 1)
        left = gap
        for number, panel in enumerate(row):
            width = panel.size[0]
            lowered = (row_height - _BAND - panel.size[1]) // 2
            picture.paste(_painted(panel, paint), (left, top + _BAND + lowered))
            _write(picture, left + width // 2, top + _BAND // 2 + 2, panel.name)
            if panel.sides and (number == 0 or panel.sides != row[number - 1].sides):
                for x, side in zip((left + 9, left + width - 9), panel.sides, strict=True):
                    _write(picture, x, top + _BAND // 2 + 2, side)
            left += width + gap
        top += row_height
    _add_colour_bar(picture, paint)
    picture.save(path, "png", compress_level=3)
    return path


def save_subjects(
    view: Panel, maps: Mapping[str, tuple[Bools, Floats]], scale: ColourScale, path: Path
) -> Path:
    """Write a view of every subject, from the (n_sites,) sites that it has and its values there."""
    names = [shortened(subject) for subject in maps]
    per_row = min(len(maps), max(_SUBJECTS_PER_ROW, math.ceil(math.sqrt(len(maps)))))
    per_row = min(per_row, MAP_WIDTH // max(_lettering(name).width + 10 for name in names))
    zoom = min((MAP_WIDTH // per_row - 4) / view.size[0], _TALLEST_SUBJECT / view.size[1])
    size = max(1, int(zoom * view.size[0])), max(1, int(zoom * view.size[1]))

    # One paint holds the sites in view of each subject in turn, so that all share a scale.
    in_view = np.unique(view.sites[view.sites >= 0])
    places = np.searchsorted(in_view, view.sites)
    values, panels = np.full((len(maps), len(in_view)), np.nan), []
    for number, (present, own) in enumerate(maps.values()):
        values[number, present[in_view]] = own[np.isin(np.flatnonzero(present), in_view)]
        has = (view.sites >= 0) & present[view.sites]
        sites = np.where(has, number * len(in_view) + places, -1)
        panels.append(Panel(sites, 0.5 * has, names[number], size))
    rows = [panels[start : start + per_row] for start in range(0, len(panels), per_row)]
    return save_picture(rows, Paint.of_map(values.ravel(), scale), path)


def outline(regions: Ints) -> Any:
    """The pixels that lie just outside a region, or between two. 0 is no region.

    >>> outline(np.array([[0, 0, 1, -1, -1, 0]])).astype(int).tolist()
    [[0, 1, 0, 1, 0, 1]]
    """
    border = np.zeros(regions.shape, dtype=bool)
    for along, marked in ((regions, border), (regions.T, border.T)):
        first, second = along[:-1], along[1:]
        differ = first != second
        marked[:-1] |= differ & (first == 0)
        marked[1:] |= differ & (first != 0)
    return border


def _between(sites: Ints, pairs: Ints, width: int) -> Bools:
    """The pixels of a picture of sites that lie where the two sites of one of (n, 2) pairs meet."""

    def code(first: Ints, second: Ints) -> Ints:
        return (np.minimum(first, second).astype(np.int64) << 32) + np.maximum(first, second)

    border = np.zeros(sites.shape, dtype=bool)
    for along, marked in ((sites, border), (sites.T, border.T)):
        meet = np.isin(code(along[:-1], along[1:]), code(*pairs.T))
        marked[1:] |= meet
        marked[:-1] |= meet & (width > 1)
    return border


def _painted(panel: Panel, paint: Paint) -> Any:
    from PIL import Image

    def stretched(cells: Any) -> Any:
        return Image.fromarray(cells).resize(panel.size, Image.Resampling.NEAREST)

    is_site = panel.sites >= 0
    sites = panel.sites[is_site]
    cells = np.repeat(255 * panel.grey[..., None], 3, axis=2)
    opacity = paint.opacity[sites, None]
    cells[is_site] = (1 - opacity) * cells[is_site] + opacity * paint.colours(sites)
    image = stretched(cells.astype(np.uint8))
    if paint.outlined is not None:
        regions = (paint.outlined[panel.sites] * is_site).astype(np.uint8)
        if regions.any():
            image.paste(0, mask=Image.fromarray(outline(np.asarray(stretched(regions)))))
    for width, pairs in paint.lines.items():
        pixels = np.asarray(stretched(panel.sites.astype(np.int32)))
        image.paste(0, mask=Image.fromarray(_between(pixels, pairs, width)))
    return image


def _add_colour_bar(picture: Any, paint: Paint) -> None:
    from PIL import Image, ImageDraw

    length = min(picture.height - 50, _LONGEST_BAR)
    left, top = MAP_WIDTH + 6, (picture.height - length) // 2
    table = colour_table(paint.colormap)
    bar = Image.fromarray(table[::-1, None]).resize((14, length), Image.Resampling.NEAREST)
    picture.paste(bar, (left, top))
    low, high = paint.limits
    pen, shown = ImageDraw.Draw(picture), paint.values[paint.opacity == 1]
    # An arrow shows that values pass that end of the scale.
    ends = ((shown > high, top - 1, -12, N_COLOURS - 1), (shown < low, top + length, 12, 0))
    for beyond, y, tip, index in ends:
        if beyond.any():
            pen.polygon([(left, y), (left + 13, y), (left + 7, y + tip)], tuple(table[index]))
    for value in round_ticks(low, high):
        y = top + round((length - 1) * (high - value) / ((high - low) or 1))
        pen.line([(left + 14, y), (left + 17, y)], "white")
        text = _lettering(f"{value:.4g}")
        picture.paste("white", (left + 21, y - text.height // 2), text)
    label = _lettering(paint.label).transpose(Image.Transpose.ROTATE_90)
    picture.paste("white", (picture.width - 24, (picture.height - label.height) // 2), label)


def _write(picture: Any, x: int, y: int, text: str) -> None:
    """Write white text whose middle is at a point."""
    letters = _lettering(text)
    picture.paste("white", (x - letters.width // 2, y - letters.height // 2), letters)


@lru_cache(maxsize=512)
def _lettering(text: str) -> Any:
    from PIL import Image, ImageDraw

    font, line = _font(), " ".join(text.split())
    letters = Image.new("L", (int(font.getlength(line)) + 2, _FONT_SIZE + 4))
    ImageDraw.Draw(letters).text((0, 0), line, 255, font)
    return letters


@cache
def _font() -> Any:
    """matplotlib's font, which covers most alphabets. It is found without importing that."""
    from PIL import ImageFont

    package = find_spec("matplotlib")
    assert package is not None and package.origin is not None
    file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not file.is_file():
        return ImageFont.load_default(_FONT_SIZE)
    return ImageFont.truetype(str(file), _FONT_SIZE, layout_engine=ImageFont.Layout.BASIC)
