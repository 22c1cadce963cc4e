"""The CPU time to hash an object, against its size."""

import time

import numpy as np

from nomamec.plugins.fingerprint import Fingerprint
from tests.plugins.graphs import ring

SIZES = (1_000, 10_000, 100_000)


def chain(size):
    head = None
    for index in range(size):
        head = [index, head]
    return head


def doubled(size):
    """Each level holds the one below twice, so there are 2**size paths to the last."""
    level = ()
    for _ in range(size):
        level = level, level
    return level


SHAPES = {
    "cells with a list of 6 neighbours": lambda size: ring(size)[0],
    "cells with a set of 6 neighbours": lambda size: ring(size, set)[0],
    "a linked list": chain,
    "tuples that share": doubled,
    "an array, in kB": lambda size: np.ones(125 * size),
}


def microseconds_each(make, size):
    value, start = make(size), time.process_time()
    found = Fingerprint(value)
    assert not found.unknown
    return (time.process_time() - start) / size * 1e6


def main():
    print(f"{'µs for each of':<36}" + "".join(f"{size:>9,}" for size in SIZES) + "  last/first")
    for name, make in SHAPES.items():
        times = [microseconds_each(make, size) for size in SIZES]
        print(f"{name:<36}" + "".join(f"{t:9.1f}" for t in times) + f"{times[-1] / times[0]:12.2f}")
