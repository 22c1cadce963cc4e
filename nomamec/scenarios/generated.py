"""From the places of the nodes to an instance."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from nomamec.files.unit_warnings import unit_warnings
from nomamec.model.instance import FloatArray, Helper, Instance, Positions, Server, Ue
from nomamec.scenarios.channels.radio import Radio
from nomamec.scenarios.constants import Constants, Numbers
from nomamec.scenarios.protocol import Request
from nomamec.scenarios.streams import Keys, Kind, trial_keys, uniforms

_MAX_GAINS_PER_BLOCK = 8192


@dataclass(frozen=True, kw_only=True)
class GeneratedScenario(Constants, ABC):
    """A scenario that only has to say where the nodes stand."""

    revision = 1
    # A small draw costs NumPy calls rather than arithmetic, so trials are drawn together.
    trials_per_block = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["_radio"] = Radio(self)

    @property
    def radio(self) -> Radio:
        return vars(self)["_radio"]

    @property
    def longest_link_m(self) -> float:
        return 2 * self.radius_m

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.radio.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*unit_warnings(vars(self), "scenario."), *self.radio.warnings(self.longest_link_m))

    @abstractmethod
    def place(self, request: Request, keys: Keys) -> Positions:
        """Coordinates in metres, of shape (trial, node, 2 or 3), for the trials with these keys."""

    def draw(self, request: Request, seed: int, trial: int) -> Instance:
        global _latest
        block = _latest
        if block is None or not block.holds(self, request, seed, trial):
            self.check(request)
            block = _latest = _Block(self, request, seed, trial)
        return block.instance(trial)


class _Block:
    """The draws of some consecutive trials. The first axis of each array is the trial."""

    def __init__(self, scenario: GeneratedScenario, request: Request, seed: int, trial: int):
        n_ues, n_helpers, n_servers = request.n_ues, request.n_helpers, request.n_servers
        n_gains = n_ues * (n_helpers + n_servers) * max(request.n_rbs, 1)
        size = min(max(_MAX_GAINS_PER_BLOCK // n_gains, 1), scenario.trials_per_block)
        first = trial - trial % size
        self.scenario, self.request, self.seed = scenario, request, seed
        self.trials = range(first, first + size)
        self.keys = trial_keys(seed, self.trials)
        self.is_checked = False

        noise_dbm_per_hz = scenario.noise_dbm_per_hz + scenario.noise_figure_db
        self.noise_w = _watts(noise_dbm_per_hz) * scenario.bandwidth_hz
        self.tasks = (
            request.data_bits,
            _for_each(scenario.cycles_per_bit, n_ues),
            _for_each(scenario.deadline_s, n_ues),
            request.weight_energy,
            tuple(map(_watts, _for_each(scenario.max_power_dbm, n_ues))),
        )
        self.max_ues = _for_each(n_ues if scenario.max_ues is None else scenario.max_ues, n_servers)
        self.ue_cpu_hz = self._within(scenario.ue_cpu_hz, Kind.UE_CPU, n_ues)
        self.helper_cpu_hz = self._within(scenario.helper_cpu_hz, Kind.HELPER_CPU, n_helpers)
        self.server_cpu_hz = self._within(scenario.server_cpu_hz, Kind.SERVER_CPU, n_servers)
        self.budget_j = self._within(scenario.helper_energy_budget_j, Kind.HELPER_BUDGET, n_helpers)

        ues_m, helpers_m, servers_m = places = scenario.place(request, self.keys)
        for side in places:
            side.flags.writeable = False  # instances share these arrays
        on_map = (side[..., :2] for side in places)
        self.positions = _nodes(Positions, *on_map)
        self.gain_helper = self._gains(ues_m, helpers_m, "helper")
        self.gain_server = self._gains(ues_m, servers_m, "server")

    def holds(self, scenario: GeneratedScenario, request: Request, seed: int, trial: int) -> bool:
        same_point = scenario is self.scenario and request == self.request and seed == self.seed
        return same_point and trial in self.trials

    def instance(self, trial: int) -> Instance:
        row = trial - self.trials.start
        # Checking is half the cost of a small draw, and only the tasks could be out of range.
        instance = (Instance.unchecked if self.is_checked else Instance)(
            self.scenario.bandwidth_hz,
            self.noise_w,
            self.scenario.capacitance,
            _nodes(Ue, *self.tasks, self.ue_cpu_hz[row]),
            _nodes(Helper, self.helper_cpu_hz[row], self.budget_j[row]),
            _nodes(Server, self.server_cpu_hz[row], self.max_ues),
            self.gain_helper[row],
            self.gain_server[row],
            self.positions[row],
        )
        self.is_checked = True
        return instance

    def _within(self, span: Numbers, kind: Kind, count: int) -> list[list[float]]:
        low, high = _for_each(span, 2)
        return (low + (high - low) * uniforms(self.keys, kind, count)).tolist()

    def _gains(self, ues_m: FloatArray, receivers_m: FloatArray, receiver: str) -> FloatArray:
        offsets_m = np.moveaxis(ues_m[:, :, None] - receivers_m[:, None], -1, 0)
        squared_m2: Any = sum(along**2 for along in offsets_m)
        gains = self.scenario.radio.gains(self.keys, receiver, squared_m2, self.request.n_rbs)
        gains.flags.writeable = False
        return gains


_latest: _Block | None = None


def _nodes(kind: Any, *columns: Iterable[Any]) -> tuple[Any, ...]:
    """Named tuples from their columns, at half the cost of calling `kind`."""
    return tuple(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


def _for_each(value: Any, count: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * count


def _watts(dbm: float) -> float:
    return 10 ** (dbm / 10 - 3)
