"""A module that the plug-in imports, so that it counts too."""

from nomamec import random_neighbour


def step(problem, matching, rng):
    return random_neighbour(problem, matching, rng)
