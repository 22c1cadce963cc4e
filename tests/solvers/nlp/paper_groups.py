"""Seeded groups on which the paper's model, written as formulas, is compared with `exact`."""

from dataclasses import replace

import numpy as np

import nomamec

CHANNELS = (None, "uma", "umi", "inh", "macro", "pico")
WEIGHTS = (0.0, 0.5, 0.99, 1.0)


def paper_group(index, n_ues=None):
    """An instance with one server, and the matching that gives UE i helper i and RB i.

    The groups have 1 to 6 UEs and go through the standard channels. Every third has deadlines
    that most UEs can meet only by offloading, and every fourth has unequal tasks.
    """
    rng = np.random.default_rng((17, index))
    n_ues = n_ues or int(rng.integers(1, 7))
    channel = CHANNELS[rng.integers(len(CHANNELS))]
    settings = {"channel": channel} if channel else {}
    if channel == "inh":
        settings["radius_m"] = 75  # as far as that law holds
    instance = nomamec.draw_instance(
        n_ues,
        n_servers=1,
        data_bits=rng.uniform(1e5, 1e6, n_ues).tolist() if index % 4 == 3 else 5e5,
        weight_energy=float(rng.choice([*WEIGHTS, rng.random()])),
        trial=index,
        **settings,
    )
    if index % 3 == 2:
        local_s = np.array([ue.data_bits * ue.cycles_per_bit / ue.cpu_hz for ue in instance.ues])
        deadlines_s = local_s * rng.uniform(0.5, 1.1, n_ues)
        ues = [ue._replace(deadline_s=s) for ue, s in zip(instance.ues, deadlines_s, strict=True)]
        instance = replace(instance, ues=ues)
    return instance, [(ue, ue, 0, ue) for ue in range(n_ues)]
