"""Two schemes without helpers, in which the UEs of a server share one band: that of RB 0."""

import math

import numpy as np

from nomamec import GroupStatement, Term, UeStatement

# Lower bounds that stand for 0, as parts of the upper ones.
LEAST_POWER, LEAST_TIME, LEAST_PART = 1e-18, 1e-9, 1e-6


class SharedBand:
    """FDMA: the server divides the band among its UEs, and each sends for as long as it needs."""

    uses_helpers = uses_rbs = False
    revision = 1

    def formulate(self, group: GroupStatement) -> None:
        parts, server_cpus_hz = [], []
        for ue in group.ues:
            part = ue.variable("band_share", LEAST_PART, 1)
            time_s = ue.variable("tx_server_s", LEAST_TIME * ue.deadline_s, ue.deadline_s)
            power_w = ue.variable("power_server_w", LEAST_POWER * ue.max_power_w, ue.max_power_w)
            # A part of the band has that part of the noise.
            rate_bps = shannon_bps(part * group.bandwidth_hz, power_w * ue.snr_server_per_w / part)
            server_cpus_hz.append(offload(group, ue, rate_bps, power_w, time_s))
            parts.append(part)
        group.require("the band", sum(parts), at_most=1)
        group.require("the server's CPU", sum(server_cpus_hz), at_most=group.server_cpu_hz)


class UplinkNoma:
    """All UEs of a server send at once, for one time. It decodes the strongest first."""

    uses_helpers = uses_rbs = False
    revision = 1

    def formulate(self, group: GroupStatement) -> None:
        most_s = min(ue.deadline_s for ue in group.ues)
        time_s = group.variable("tx_server_s", LEAST_TIME * most_s, most_s)
        noise_and_weaker, server_cpus_hz = 1.0, []  # as a multiple of the noise
        for ue in sorted(group.ues, key=lambda ue: ue.snr_server_per_w):
            power_w = ue.variable("power_server_w", LEAST_POWER * ue.max_power_w, ue.max_power_w)
            snr = power_w * ue.snr_server_per_w
            rate_bps = shannon_bps(group.bandwidth_hz, snr / noise_and_weaker)
            server_cpus_hz.append(offload(group, ue, rate_bps, power_w, time_s))
            noise_and_weaker += snr
        group.require("the server's CPU", sum(server_cpus_hz), at_most=group.server_cpu_hz)


def shannon_bps(band_hz: Term, sinr: Term) -> Term:
    return band_hz * np.log1p(sinr) / math.log(2)


def offload(
    group: GroupStatement, ue: UeStatement, rate_bps: Term, power_w: Term, time_s: Term
) -> Term:
    """State the UE's split, link, delay and energy, and return the server's CPU that it gets."""
    cycles = ue.data_bits * ue.cycles_per_bit
    to_server, local = ue.variable("share_server", 0, 1), ue.variable("share_local", 0, 1)
    server_hz = ue.variable("server_cpu_hz", LEAST_PART * group.server_cpu_hz, group.server_cpu_hz)
    ue.require("the whole task", 1, at_most=to_server + local)
    ue.require("the link", to_server * ue.data_bits, at_most=rate_bps * time_s)
    ue.finishes(local * cycles / ue.cpu_hz, time_s + to_server * cycles / server_hz)
    ue.spends(power_w * time_s + group.capacitance * local * cycles * ue.cpu_hz**2)
    return server_hz
