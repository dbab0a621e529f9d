"""Seeded random numbers with no state, so every process draws the same ones in any order."""

import hashlib
import math

import numpy as np

from mg_common.jit import kernel


def stream_key(seed: int, *names: str) -> int:
    """Returns the key for `uniform` and `normal` of the random stream with this seed and names."""
    digest = hashlib.sha256(repr((seed, *names)).encode()).digest()
    return int.from_bytes(digest[:7], "little")


@kernel
def uniform(key: int, index: int) -> float:
    """Returns the `index`-th random number of the stream `key`, uniform in [0, 1).

    The generator is SplitMix64 (Steele, Lea and Flood, 2014).
    """
    x = np.uint64(key) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@kernel
def normal(key: int, index: int) -> float:
    """A standard normal draw, from two uniform ones by the Box–Muller transform."""
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key, 2 * index)))
    return radius * math.cos(2.0 * math.pi * uniform(key, 2 * index + 1))
