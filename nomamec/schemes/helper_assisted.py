"""The paper's model, with the changes that reviewers ask for as keys."""

import math
from dataclasses import dataclass

import numpy as np

from nomamec import GroupStatement, InputError, Term, UeStatement

# Lower bounds that stand for 0, as parts of the upper ones.
LEAST_POWER, LEAST_TIME, LEAST_CPU = 1e-18, 1e-9, 1e-6


@dataclass(frozen=True)
class HelperAssisted:
    """A UE splits its task between itself, its helper and its server, on an RB of its own.

    access: "noma" is `noma_helper`, "tdma" is `tdma_helper`, "server_only" is `fdma_no_helper`.
    dvfs: the UE and its helper may slow their CPUs down.
    helper_energy_weight: the part of the helper's energy that counts as the UE's.
    circuit_power_w: drawn while the UE transmits.
    amplifier_efficiency: the radiated part of the amplifier's power.
    sic_residual: the part of a cancelled stream's power that still interferes.
    priorities: factors on the UEs' EDTs, repeated if there are more UEs.
    """

    access: str = "noma"
    dvfs: bool = False
    helper_energy_weight: float = 0.0
    circuit_power_w: float = 0.0
    amplifier_efficiency: float = 1.0
    sic_residual: float = 0.0
    priorities: tuple[float, ...] = (1.0,)

    revision = 1

    def __post_init__(self) -> None:
        for key, is_valid, wanted in (
            ("access", self.access in ("noma", "tdma", "server_only"), "noma, tdma or server_only"),
            ("helper_energy_weight", 0 <= self.helper_energy_weight < math.inf, "0 or more"),
            ("circuit_power_w", 0 <= self.circuit_power_w < math.inf, "0 or more"),
            ("amplifier_efficiency", 0 < self.amplifier_efficiency <= 1, "over 0, and up to 1"),
            ("sic_residual", 0 <= self.sic_residual <= 1, "a fraction from 0 to 1, and not dB"),
            ("priorities", min(self.priorities, default=0) > 0, "a list of numbers over 0"),
        ):
            if not is_valid:
                raise InputError(f"baseline.{key} is {getattr(self, key)}; give {wanted}")

    @property
    def uses_helpers(self) -> bool:
        return self.access != "server_only"

    def formulate(self, group: GroupStatement) -> None:
        server_cpus_hz = []
        for ue in group.ues:
            ue.priority = self.priorities[ue.index % len(self.priorities)]
            cycles = ue.data_bits * ue.cycles_per_bit
            to_helper = ue.variable("share_helper", 0, 1 if ue.helper else 0)
            to_server = ue.variable("share_server", 0, 1)
            local = ue.variable("share_local", 0, 1)
            ue.require("the whole task", 1, at_most=to_helper + to_server + local)
            sent_s = self._send(group, ue, to_helper * ue.data_bits, to_server * ue.data_bits)

            local_hz = self._frequency_hz(ue, "local_cpu_hz", ue.cpu_hz)
            server_hz = up_to(ue, "server_cpu_hz", group.server_cpu_hz, LEAST_CPU)
            server_cpus_hz.append(server_hz)
            ue.finishes(local * cycles / local_hz, sent_s + to_server * cycles / server_hz)
            ue.spends(group.capacitance * local * cycles * local_hz**2)
            if ue.helper:
                helper_hz = self._frequency_hz(ue, "helper_cpu_hz", ue.helper.cpu_hz)
                helper_j = group.capacitance * to_helper * cycles * helper_hz**2
                ue.require("the helper's energy", helper_j, at_most=ue.helper.energy_budget_j)
                ue.finishes(sent_s + to_helper * cycles / helper_hz)
                ue.helper_spends(helper_j)
                ue.spends(self.helper_energy_weight * helper_j)
        group.require("the server's CPU", sum(server_cpus_hz), at_most=group.server_cpu_hz)

    def _send(
        self, group: GroupStatement, ue: UeStatement, helper_bits: Term, server_bits: Term
    ) -> Term:
        """State both links and their energy, and return the time at which computing starts."""
        helper_w = up_to(ue, "power_helper_w", ue.max_power_w if ue.helper else 0, LEAST_POWER)
        server_w = up_to(ue, "power_server_w", ue.max_power_w, LEAST_POWER)
        helper_sinr, server_sinr = helper_w * ue.snr_helper_per_w, server_w * ue.snr_server_per_w
        if self.access == "tdma":
            helper_s = up_to(ue, "tx_helper_s", ue.deadline_s if ue.helper else 0, LEAST_TIME)
            server_s = up_to(ue, "tx_server_s", ue.deadline_s, LEAST_TIME)
            sent_s = helper_s + server_s
        else:
            helper_s = server_s = sent_s = up_to(ue, "tx_s", ue.deadline_s, LEAST_TIME)
            ue.require("the power cap", helper_w + server_w, at_most=ue.max_power_w)
            # The stronger receiver cancels the other's stream; the weaker hears all of it.
            helper_cancels = ue.snr_helper_per_w >= ue.snr_server_per_w
            heard_at_helper = self.sic_residual if helper_cancels else 1
            heard_at_server = 1 if helper_cancels else self.sic_residual
            helper_sinr /= 1 + heard_at_helper * server_w * ue.snr_helper_per_w
            server_sinr /= 1 + heard_at_server * helper_w * ue.snr_server_per_w
        bps_per_nat = group.bandwidth_hz / math.log(2)
        ue.require("the helper's link", helper_bits, bps_per_nat * np.log1p(helper_sinr) * helper_s)
        ue.require("the server's link", server_bits, bps_per_nat * np.log1p(server_sinr) * server_s)
        ue.spends((helper_w * helper_s + server_w * server_s) / self.amplifier_efficiency)
        ue.spends(self.circuit_power_w * sent_s)
        return sent_s

    def _frequency_hz(self, ue: UeStatement, name: str, full_hz: float) -> Term:
        return up_to(ue, name, full_hz, LEAST_CPU) if self.dvfs else full_hz


def up_to(ue: UeStatement, name: str, high: float, least: float) -> Term:
    """A variable from the part `least` of `high` up to `high`."""
    return ue.variable(name, least * high, high)
