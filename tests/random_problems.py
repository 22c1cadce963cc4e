"""Seeded instances over ranges far wider than the paper's, for property tests."""

from dataclasses import replace

import numpy as np

from nomamec.model.instance import Helper, Instance, Server, Ue
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request

ONE_SERVER_SCHEMES = [name for name, scheme in SCHEMES.items() if scheme.servers_per_ue == 1]
PLAIN_SCHEMES = ["local_only", "full_offload", "binary"]
SPLITTING_SCHEMES = [name for name in ONE_SERVER_SCHEMES if name not in PLAIN_SCHEMES]
NOISE_W, MAX_POWER_W = 4e-15, 0.63


def wide_instance(rng, n_ues, n_helpers, n_servers, n_rbs, max_ues=None):
    """SNR from −20 to 110 dB, wE of 0 and 1, tight deadlines and budgets, equal and zero gains."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def gains(count):
        snr_db = rng.uniform(-20, 110, (n_ues, count, n_rbs))
        return 10 ** (snr_db / 10) * NOISE_W / MAX_POWER_W * (rng.random(snr_db.shape) > 0.03)

    def weight():
        return float(rng.choice([0.0, 1.0, 0.5, rng.random(), 1 - log_uniform(1e-6, 1)]))

    alike, common_bits, common_weight = rng.random() < 0.6, log_uniform(1e3, 8e6), weight()
    ues = []
    for _ in range(n_ues):
        bits = common_bits if alike else log_uniform(1e3, 8e6)
        cpu_hz = rng.uniform(2e9, 8e9)
        tight_s = bits * 1e3 / cpu_hz * log_uniform(0.15, 2)
        deadline_s = tight_s if rng.random() < 0.35 else 0.9
        weight_energy = common_weight if alike else weight()
        ues.append(Ue(bits, 1e3, deadline_s, weight_energy, MAX_POWER_W, cpu_hz))
    gain_helper, gain_server = gains(n_helpers), gains(n_servers)
    if n_helpers and rng.random() < 0.1:
        gain_helper[:, 0] = gain_server[:, 0]
    helpers = [Helper(rng.uniform(15e9, 20e9), log_uniform(1e-3, 2)) for _ in range(n_helpers)]
    servers = [Server(log_uniform(2e9, 25e9), max_ues or n_ues) for _ in range(n_servers)]
    return Instance(1e6, NOISE_W, 1e-29, ues, helpers, servers, gain_helper, gain_server)


def wide_group(index, schemes=SPLITTING_SCHEMES):
    """A problem and a group of one to five UEs, the same for the same index."""
    rng = np.random.default_rng((2026, index))
    size = int(rng.choice([1, 2, 2, 3, 5]))
    scheme = SCHEMES[schemes[index % len(schemes)]]
    problem = Problem(wide_instance(rng, size, size, 1, size), scheme)
    helped = [scheme.partner == "helper" and rng.random() < 0.9 for _ in range(size)]
    return problem, tuple(Unit(ue, ue if helped[ue] else None, 0, ue) for ue in range(size))


def small_problem(index, schemes=SPLITTING_SCHEMES):
    """Small enough to enumerate, often short of helpers, RBs or places; every other one is wide."""
    rng = np.random.default_rng((7, index))
    n_ues, n_servers = int(rng.choice([2, 3, 4, 4, 4])), int(rng.integers(1, 3))
    n_helpers, n_rbs = int(rng.integers(0, 5)), int(rng.choice([2, 3, 4, 4]))
    max_ues = int(rng.integers(-(-n_ues // n_servers), n_ues + 1))
    if index % 2:
        instance = wide_instance(rng, n_ues, n_helpers, n_servers, n_rbs, max_ues)
    else:
        weights = (float(rng.choice([0.0, 0.5, 0.99])),) * n_ues
        request = Request(n_ues, n_helpers, n_servers, n_rbs, (5e5,) * n_ues, weights)
        instance = PaperScenario(max_ues=max_ues).draw(request, 0, index)
    if index % 7 == 6:  # With one side out of reach, prices and needs can all be zero.
        side = str(rng.choice(["gain_server", "gain_server", "gain_helper"]))
        instance = replace(instance, **{side: getattr(instance, side) * rng.choice([0, 1e-7])})
    return Problem(instance, SCHEMES[schemes[index % len(schemes)]])


def two_server_problem(index):
    """Like `small_problem` under `noma_no_helper`, with at most 162 matchings."""
    rng = np.random.default_rng((11, index))
    sizes = (2, 2, 2), (2, 3, 2), (2, 3, 3), (2, 4, 2), (3, 2, 3), (3, 3, 2), (3, 3, 3), (1, 4, 3)
    n_ues, n_servers, n_rbs = sizes[rng.integers(len(sizes))]
    max_ues = int(rng.integers(-(-2 * n_ues // n_servers), n_ues + 1))
    if index % 2:
        instance = wide_instance(rng, n_ues, 0, n_servers, n_rbs, max_ues)
    else:
        bits = tuple(rng.uniform(2e5, 8e5, n_ues).tolist())
        weights = tuple(rng.choice([0.0, 0.5, 0.99, 1.0], n_ues if index % 4 else 1).tolist())
        request = Request(n_ues, 0, n_servers, n_rbs, bits, (weights * n_ues)[:n_ues])
        instance = PaperScenario(max_ues=max_ues).draw(request, 0, index)
    if index % 7 == 6:  # Deadlines that only offloading can meet.
        local_s = [ue.data_bits * ue.cycles_per_bit / ue.cpu_hz for ue in instance.ues]
        deadlines_s = local_s * rng.uniform(0.3, 1.0, n_ues)
        ues = [ue._replace(deadline_s=s) for ue, s in zip(instance.ues, deadlines_s, strict=True)]
        instance = replace(instance, ues=ues)
    return Problem(instance, SCHEMES["noma_no_helper"])
