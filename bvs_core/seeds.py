"""Random streams that depend on a seed and on what they are for, and on nothing else."""

import hashlib

import numpy as np

DEFAULT_SEED = 0


def derive_seed(seed: int, *labels: object) -> int:
    """A 63-bit seed for the work that the labels name: a subject, a contrast, a chain."""
    text = "\x1f".join(str(part) for part in (seed, *labels))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little") >> 1


def random_stream(seed: int, *labels: object) -> np.random.Generator:
    """The generator for the work that the labels name. numba kernels accept it as an argument."""
    return np.random.Generator(np.random.SFC64(derive_seed(seed, *labels)))
