"""Random streams that depend on a seed and on what they are for, and on nothing else."""

import hashlib

import numpy as np

DEFAULT_SEED = 0


def derive_seed(seed: int, *labels: object) -> int:
    """A seed for the work that the labels name, which fits a signed 64-bit integer.

    The labels say what the numbers are for, such as a subject, a contrast and a chain. Only their
    text counts.
    """
    text = "\x1f".join(str(label) for label in (seed, *labels))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little") >> 1


def random_stream(seed: int, *labels: object) -> np.random.Generator:
    """A new generator for the work that the labels name. numba kernels accept it as an argument."""
    return np.random.Generator(np.random.SFC64(derive_seed(seed, *labels)))
