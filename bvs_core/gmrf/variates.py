"""Gamma and normal variates in bulk.

A sweep needs a gamma variate of shape below 1 for every edge, and with numpy's generator those
would take most of its time. If X > 0 has density proportional to ``exp(-x**(1 / shape))``, then
``X**(1 / shape)`` is Gamma(shape). That density is bounded and falls, so a ziggurat draws from
it without approximation, nearly always with one multiplication. Shape 1/2 gives the normal.
"""

import math
from functools import cache

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel

# Of 32 random bits, 8 choose the layer, and 24 the sign and the place within the layer.
_LAYER_BITS = 8
_LAYERS = 2**_LAYER_BITS
_LAYER_MASK = _LAYERS - 1
_STEP = 2.0**-23


def normal(rng: np.random.Generator, size: int) -> Floats:
    """(size,) standard normal variates, float32."""
    draws = _ziggurat(rng, 0.5, size)
    draws *= math.sqrt(2)
    return draws


def gamma(rng: np.random.Generator, shape: float, size: int) -> Floats:
    """(size,) Gamma(shape, 1) variates, float32."""
    if shape > 1:
        return rng.standard_gamma(shape, size, dtype=np.float32)
    draws, power = _ziggurat(rng, shape, size), 1 / shape
    np.abs(draws, out=draws)
    # Squaring is much faster than a general power, and the usual shapes need nothing else.
    while power % 2 == 0:
        np.square(draws, out=draws)
        power /= 2
    return draws if power == 1 else np.power(draws, np.float32(power), out=draws)


def _ziggurat(rng: np.random.Generator, shape: float, size: int) -> Floats:
    """(size,) variates of density proportional to ``exp(-abs(x)**(1 / shape))``."""
    widths, heights = _layers(shape)
    # Each raw word of 64 bits serves two variates.
    bits = rng.bit_generator.random_raw((size + 1) // 2).view(np.int32)[:size]
    draws, doubtful = _propose(bits, widths)
    if len(doubtful):
        _settle(rng, draws, doubtful, bits, (widths, heights), 1 / shape)
    return draws


@cache
def _layers(shape: float) -> tuple[Floats, Floats]:
    """Widths and floor heights, both (257,), of layers of equal area that cover the density.

    The bottom layer's overhang stands for an envelope of the tail.
    """

    def stack(start: float) -> tuple[list[float], list[float]]:
        """Pile layers on a tail that starts at ``x**(1 / shape) == start``, until the peak."""
        widths = [start**shape * (1 + shape / start), start**shape]
        heights = [0.0, math.exp(-start)]
        area = widths[0] * heights[1]
        while len(widths) <= _LAYERS and heights[-1] < 1:
            heights.append(heights[-1] + area / widths[-1])
            widths.append(max(0.0, -math.log(heights[-1])) ** shape)
        return widths, heights

    reaches_peak, falls_short = 1.0, 20.0
    for _ in range(50):
        middle = (reaches_peak + falls_short) / 2
        _, heights = stack(middle)
        if heights[-1] >= 1:
            reaches_peak = middle
        else:
            falls_short = middle
    widths, heights = stack(reaches_peak)
    return np.array(widths), np.array(heights)


@kernel()
def _propose(bits: Ints, widths: Floats) -> tuple[Floats, Ints]:
    """A point in a random layer for each word, and the 1% that may lie outside the density."""
    draws = np.empty(len(bits), np.float32)
    doubtful = np.empty(len(bits), np.uint32)
    n_doubtful = 0
    for index in range(len(bits)):
        layer, place = bits[index] & _LAYER_MASK, bits[index] >> _LAYER_BITS
        x = (place + 0.5) * _STEP * widths[layer]
        draws[index] = x
        if abs(x) >= widths[layer + 1]:
            doubtful[n_doubtful] = index
            n_doubtful += 1
    return draws, doubtful[:n_doubtful]


@kernel()
def _settle(
    rng: np.random.Generator,
    draws: Floats,
    doubtful: Ints,
    bits: Ints,
    layers: tuple[Floats, Floats],
    power: float,
) -> None:
    """Accept each doubtful point, or propose again until one is accepted."""
    widths, heights = layers
    for index in doubtful:
        layer, x = bits[index] & _LAYER_MASK, abs(float(draws[index]))
        while x >= widths[layer + 1]:
            if layer == 0:
                start = widths[1] ** power
                beyond = start + rng.standard_exponential()
                if rng.random() < (beyond / start) ** (1 / power - 1):
                    x = beyond ** (1 / power)
                    break
            else:
                height = heights[layer] + rng.random() * (heights[layer + 1] - heights[layer])
                if height < math.exp(-(x**power)):
                    break
            layer = int(rng.random() * _LAYERS)
            x = rng.random() * widths[layer]
        draws[index] = math.copysign(x, draws[index])
