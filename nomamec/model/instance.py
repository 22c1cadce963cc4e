"""One draw of the network: its nodes, tasks and channels. All quantities are SI."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.errors import InputError

FloatArray = NDArray[np.float64]

MAX_NODES_PER_SIDE = 10_000
MAX_GAINS = 50_000_000
# Far outside physics, and far enough inside floating point that products cannot overflow.
_SMALLEST, _LARGEST = 1e-60, 1e60


class Ue(NamedTuple):
    """A user equipment and its task. The weight of delay is 1 − weight_energy."""

    data_bits: float
    cycles_per_bit: float
    deadline_s: float
    weight_energy: float
    max_power_w: float
    cpu_hz: float


class Helper(NamedTuple):
    cpu_hz: float
    energy_budget_j: float


class Server(NamedTuple):
    cpu_hz: float
    max_ues: int


class Positions(NamedTuple):
    """Where the nodes stand, as (count, 2) arrays. Only maps use them."""

    ues_m: FloatArray
    helpers_m: FloatArray
    servers_m: FloatArray


@dataclass(frozen=True, eq=False)
class Instance:
    """A validated instance.

    `gain_helper[ue, helper, rb]` and `gain_server[ue, server, rb]` are linear power gains |h|²,
    and zero is a dead link. `noise_w` is the noise power on one whole RB.
    """

    bandwidth_hz: float
    noise_w: float
    capacitance: float
    ues: tuple[Ue, ...]
    helpers: tuple[Helper, ...]
    servers: tuple[Server, ...]
    gain_helper: FloatArray
    gain_server: FloatArray
    positions: Positions | None = None

    def __post_init__(self) -> None:
        for name in ("bandwidth_hz", "noise_w", "capacitance"):
            if not _SMALLEST <= float(getattr(self, name)) <= _LARGEST:
                raise InputError(f"{name} is {getattr(self, name)}; give a positive, finite number")
            object.__setattr__(self, name, float(getattr(self, name)))
        for name in ("ues", "helpers", "servers"):
            nodes = tuple(getattr(self, name))
            _check_nodes(name, nodes)
            object.__setattr__(self, name, tuple(map(_in_plain_numbers, nodes)))
        self._adopt_gains("gain_server", "server", (self.n_ues, self.n_servers))
        self._adopt_gains("gain_helper", "helper", (self.n_ues, self.n_helpers))

    @classmethod
    def unchecked(cls, *values: object) -> "Instance":
        """From all the fields in order, as they would be after validation, which this skips."""
        instance = object.__new__(cls)
        vars(instance).update(zip(cls.__dataclass_fields__, values, strict=True))
        return instance

    @property
    def n_ues(self) -> int:
        return len(self.ues)

    @property
    def n_helpers(self) -> int:
        return len(self.helpers)

    @property
    def n_servers(self) -> int:
        return len(self.servers)

    @property
    def n_rbs(self) -> int:
        return self.gain_server.shape[2]

    def _adopt_gains(self, name: str, side: str, leading: tuple[int, int]) -> None:
        gains = np.array(getattr(self, name), dtype=np.float64, order="C")
        if name == "gain_server":
            shape = (*leading, gains.shape[2] if gains.ndim == 3 else 1)
        else:
            shape = (*leading, self.n_rbs)
            if gains.size == 0 and 0 in shape:
                gains = gains.reshape(shape)
        if gains.shape != shape:
            raise InputError(
                f"{name} has shape {gains.shape}; give [ue][{side}][rb] with shape {shape}"
            )
        if gains.size and not (gains.min() >= 0 and gains.max() <= _LARGEST):
            index = np.argwhere(~((gains >= 0) & (gains <= _LARGEST)))[0]
            raise InputError(
                f"{name}{''.join(f'[{i}]' for i in index)} is {gains[tuple(index)]}; "
                "give a finite linear power gain of 0 or more"
            )
        gains.flags.writeable = False
        object.__setattr__(self, name, gains)


def check_sizes(n_ues: int, n_helpers: int, n_servers: int, n_rbs: int) -> None:
    """Refuse sizes past the limits. Call this before allocating anything for them."""
    sizes = {"n_ues": n_ues, "n_helpers": n_helpers, "n_servers": n_servers, "n_rbs": n_rbs}
    for name, size in sizes.items():
        least = 1 if name in ("n_ues", "n_servers") else 0
        if not least <= size <= MAX_NODES_PER_SIDE:
            raise InputError(
                f"{name} is {size}; give a whole number from {least} to {MAX_NODES_PER_SIDE}"
            )
    n_gains = n_ues * (n_helpers + n_servers) * max(n_rbs, 1)
    if n_gains > MAX_GAINS:
        raise InputError(
            f"n_ues × (n_helpers + n_servers) × n_rbs is {n_gains:,} gains; "
            f"lower the sizes to give at most {MAX_GAINS:,}"
        )


_POSITIVE = (_SMALLEST, _LARGEST, "a positive, finite number")
_RANGES = {
    "weight_energy": (0, 1, "a number from 0 to 1"),
    "energy_budget_j": (0, _LARGEST, "a finite number of 0 or more"),
    "max_ues": (1, _LARGEST, "a whole number of 1 or more"),
}


def _in_plain_numbers(node: Ue | Helper | Server) -> Ue | Helper | Server:
    """NumPy's integers and single floats would overflow or round in the formulas."""
    if isinstance(node, Server):
        return Server(float(node.cpu_hz), int(node.max_ues))
    return type(node)(*map(float, node))


def _check_nodes(name: str, nodes: Sequence[Ue | Helper | Server]) -> None:
    if not nodes:
        if name != "helpers":
            raise InputError(f"{name} is empty; give at least one")
        return
    for column, field in enumerate(nodes[0]._fields):
        low, high, wanted = _RANGES.get(field, _POSITIVE)
        for index, node in enumerate(nodes):
            value = float(node[column])
            if not low <= value <= high or (field == "max_ues" and value % 1):
                raise InputError(f"{name}[{index}].{field} is {node[column]}; give {wanted}")
