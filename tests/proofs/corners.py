"""Instances away from the paper's scenario, where bounds are hardest to close."""

import numpy as np

import nomamec
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from tests.random_problems import ONE_SERVER_SCHEMES

CORNERS = {
    "wE=0": {"weight_energy": 0.0},
    "wE=0.5": {},
    "wE=1": {"weight_energy": 1.0},
    "uma": {"channel": "uma"},
    "unequal": {},
}
_OFFLOADING = [name for name in ONE_SERVER_SCHEMES if name != "local_only"]


def corner_instance(corner, sizes, trial, **settings):
    """Unequal tasks are uniform from 100 kbit to 1 Mbit."""
    if corner == "unequal":
        settings["data_bits"] = np.random.default_rng(trial).uniform(1e5, 1e6, sizes[0]).tolist()
    return nomamec.draw_instance(*sizes, trial=trial, **CORNERS[corner], **settings)


def small_corner_problem(index):
    """Small enough to enumerate, and often short of helpers, RBs or places.

    Any 35 indices in a row meet each corner with each scheme that offloads.
    """
    rng = np.random.default_rng((20, index))
    sizes = (4, 2, 2, 3), (3, 3, 2, 3), (4, 0, 3, 4), (5, 1, 2, 3), (3, 2, 2, 4), (4, 1, 2, 4)
    n_ues, _, n_servers, _ = chosen = sizes[rng.integers(len(sizes))]
    max_ues = int(rng.integers(-(-n_ues // n_servers), n_ues + 1))
    instance = corner_instance(list(CORNERS)[index % len(CORNERS)], chosen, index, max_ues=max_ues)
    return Problem(instance, SCHEMES[_OFFLOADING[index % len(_OFFLOADING)]])
