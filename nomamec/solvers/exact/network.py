"""A problem as plain arrays for the kernels, and one UE's constants drawn from them."""

import math
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Problem
from nomamec.model.schemes import Layout
from nomamec.solvers.exact.compile import kernel

NONE = -1
"""The index that stands for no helper or no RB."""

Network = tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]
"""(bandwidth, noise, capacitance), UEs, helpers, the two gain tables, and the layouts."""

# Columns of a layout's row. WAITS + 2·link + slot holds `Layout.waits[link][slot]`, and
# PLACES + 0, 1 and 2 whether the helper, the server and the UE may compute.
SUPERPOSED, BAND_SHARE, SEPARATE_SLOTS, WAITS = range(4)
PLACES = WAITS + 4

_DEAD_SNR = 1e-30


class Task(NamedTuple):
    """One UE with its helper, server and RB. Times and energies are for the whole task."""

    snr_helper_per_w: float
    snr_server_per_w: float
    nats_per_hz: float
    max_power_w: float
    cycles: float
    local_s: float
    local_j: float
    helper_s: float
    max_helper_share: float
    holds_helper: bool
    weight_energy: float
    weight_delay: float
    deadline_s: float


def network_of(problem: Problem) -> Network:
    instance = problem.instance
    return (
        np.array((instance.bandwidth_hz, instance.noise_w, instance.capacitance), np.float64),
        np.fromiter(chain(*instance.ues), np.float64).reshape(-1, 6),
        np.fromiter(chain(*instance.helpers), np.float64).reshape(-1, 2),
        _read_only(instance.gain_helper),
        _read_only(instance.gain_server),
        _layout_rows(problem.scheme.layouts),
    )


@cache
def _layout_rows(layouts: tuple[Layout, ...]) -> FloatArray:
    rows = [
        (way.superposed, way.band_share, way.slot_of_link[1], *sum(way.waits, ()), *way.places)
        for way in layouts
    ]
    return np.array(rows, np.float64)


def _read_only(gains: FloatArray) -> FloatArray:
    # Pickling makes an array writable again, which to Numba is another type to compile for.
    gains.setflags(write=False)
    return gains


@kernel
def task_of(network: Network, ue: int, helper: int, server: int, rb: int) -> Task:
    constants, ues, helpers, gain_helper, gain_server, _ = network
    bandwidth_hz, noise_w, capacitance = constants[0], constants[1], constants[2]
    data_bits, deadline_s, weight_energy = ues[ue, 0], ues[ue, 2], ues[ue, 3]
    cycles, max_power_w, cpu_hz = data_bits * ues[ue, 1], ues[ue, 4], ues[ue, 5]
    snr_helper = snr_server = helper_s = max_helper_share = 0.0
    if rb != NONE:
        snr_server = gain_server[ue, server, rb] / noise_w
        if helper != NONE and helpers[helper, 1] > 0:
            snr_helper = gain_helper[ue, helper, rb] / noise_w
            helper_s = cycles / helpers[helper, 0]
            max_helper_share = helpers[helper, 1] / (capacitance * cycles * helpers[helper, 0] ** 2)
    return Task(
        snr_helper if snr_helper * max_power_w > _DEAD_SNR else 0.0,
        snr_server if snr_server * max_power_w > _DEAD_SNR else 0.0,
        data_bits * math.log(2.0) / bandwidth_hz,
        max_power_w,
        cycles,
        cycles / cpu_hz,
        capacitance * cycles * cpu_hz**2,
        helper_s,
        max_helper_share,
        helper != NONE,
        weight_energy,
        1.0 - weight_energy,
        deadline_s,
    )


@kernel
def chooses_place(layouts: FloatArray) -> bool:
    """`Scheme.chooses_place`. If so, a UE's need jumps to 0 where it can do without the server."""
    return bool(layouts[0, PLACES + 1] != layouts[-1, PLACES + 1])


@kernel
def with_snrs(task: Task, snr_helper_per_w: float, snr_server_per_w: float) -> Task:
    return Task(snr_helper_per_w, snr_server_per_w, *task[2:])


@kernel
def stretch_task(task: Task) -> Task:
    """The same task with delay/deadline as its value, and no deadline."""
    return Task(*task[:10], 0.0, 1.0 / task.deadline_s, math.inf)
