"""Path loss, line of sight and shadowing: 3GPP TR 38.901, the two LTE laws, and the paper's.

The 3GPP numbers are those of tables 7.4.1-1 and 7.4.2-1. Losses are in dB.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray

BoolArray = NDArray[np.bool_]

HEIGHT_KEYS = frozenset(("ue_height_m", "helper_height_m", "server_height_m"))
_LIGHT_M_PER_S = 3e8  # as the report rounds it
_OUTDOOR_NEAREST_M = 10.0


class Links(NamedTuple):
    """Links from UEs to one kind of `receiver`, "helper" or "server", at these ground distances."""

    distance_m: FloatArray
    carrier_hz: Any
    ue_height_m: Any
    receiver_height_m: Any
    receiver: str

    @property
    def distance_3d_m(self) -> FloatArray:
        return np.hypot(self.distance_m, self.receiver_height_m - self.ue_height_m)

    def at_least(self, nearest_m: float) -> "Links":
        return self._replace(distance_m=np.maximum(self.distance_m, nearest_m))


class Law:
    """A law of path loss, with the defaults of its optional members.

    `keys` are the scenario's keys that it uses. The limits are those within which it is valid.
    """

    keys: frozenset[str] = frozenset()
    server_height_m = 10.0
    ground_m = -math.inf  # antennas must stand above this
    nearest_m = 0.0  # a shorter link has the loss of this distance
    longest_m = math.inf
    carriers_hz = (0.0, math.inf)
    devices_m = (0.0, math.inf)  # the heights of UEs and helpers

    @property
    def servers_m(self) -> tuple[float, float]:
        return 0.0, math.inf

    def span_m(self, links: Links) -> FloatArray:
        """The distance to which `nearest_m` and `longest_m` refer."""
        return links.distance_m

    def loss_db(self, links: Links, los: BoolArray) -> FloatArray:
        raise NotImplementedError

    def los_probability(self, links: Links) -> FloatArray | float:
        return 1.0

    def shadowing_db(self, links: Links, los: BoolArray) -> FloatArray | float:
        """The standard deviation."""
        return 0.0

    def between_devices(self) -> "Law":
        return self


@dataclass(frozen=True)
class Paper(Law):
    reference_distance_m: float = 10.0
    path_loss_exponent: float = 4.7

    keys = frozenset(("reference_distance_m", "path_loss_exponent"))

    def loss(self, squared_distance_m2: FloatArray) -> FloatArray:
        """1 + (d / d0)^α, as a ratio."""
        squared = squared_distance_m2 / self.reference_distance_m**2
        return 1 + squared ** (self.path_loss_exponent / 2)

    def loss_db(self, links: Links, los: BoolArray) -> FloatArray:
        return 10 * np.log10(self.loss(links.distance_m**2))


@dataclass(frozen=True)
class Lte(Law):
    at_1_km_db: float
    db_per_decade: float

    nearest_m = _OUTDOOR_NEAREST_M

    def loss_db(self, links: Links, los: BoolArray) -> FloatArray:
        distance_km = links.at_least(self.nearest_m).distance_m / 1000
        return self.at_1_km_db + self.db_per_decade * np.log10(distance_km)


class _Line(NamedTuple):
    """A loss that is linear in the logarithms of the 3D distance and of the carrier in GHz."""

    offset_db: float
    db_per_decade: float
    db_per_carrier_decade: float = 20.0

    def at(self, distance_3d_m: FloatArray, carrier_hz: Any) -> FloatArray:
        of_carrier = self.db_per_carrier_decade * np.log10(carrier_hz / 1e9)
        return self.offset_db + self.db_per_decade * np.log10(distance_3d_m) + of_carrier


@dataclass(frozen=True)
class _Tr38901(Law):
    in_sight: _Line
    out_of_sight: _Line
    shadowing_in_sight_db: float
    shadowing_out_of_sight_db: float
    server_height_m: float = 10.0

    keys = HEIGHT_KEYS | {"carrier_hz", "los"}
    carriers_hz = (0.5e9, 100e9)

    def shadowing_db(self, links: Links, los: BoolArray) -> FloatArray:
        return np.where(los, self.shadowing_in_sight_db, self.shadowing_out_of_sight_db)


@dataclass(frozen=True, kw_only=True)
class Urban(_Tr38901):
    breakpoint_weight: float
    db_per_ue_height_m: float
    sight_decay_m: float
    devices_m: tuple[float, float] = (1.5, 22.5)

    ground_m = 1.0  # the effective height of the environment
    nearest_m = _OUTDOOR_NEAREST_M
    longest_m = 5000.0

    @property
    def servers_m(self) -> tuple[float, float]:
        """The report fits each formula to one height."""
        return self.server_height_m, self.server_height_m

    def loss_db(self, links: Links, los: BoolArray) -> FloatArray:
        links = links.at_least(self.nearest_m)
        distance_m, carrier_hz, ue_m, receiver_m, _ = links
        distance_3d_m = links.distance_3d_m
        heights_m2 = (receiver_m - self.ground_m) * (ue_m - self.ground_m)
        breakpoint_m = 4 * heights_m2 * carrier_hz / _LIGHT_M_PER_S
        near = self.in_sight.at(distance_3d_m, carrier_hz)
        far = self.in_sight._replace(db_per_decade=40).at(distance_3d_m, carrier_hz)
        far = far - self.breakpoint_weight * np.log10(breakpoint_m**2 + (receiver_m - ue_m) ** 2)
        in_sight = np.where(distance_m <= breakpoint_m, near, far)
        out_of_sight = self.out_of_sight.at(distance_3d_m, carrier_hz)
        out_of_sight = out_of_sight - self.db_per_ue_height_m * (ue_m - 1.5)
        return np.where(los, in_sight, np.maximum(in_sight, out_of_sight))

    def los_probability(self, links: Links) -> FloatArray:
        near = 18 / np.maximum(links.distance_m, 18)
        return near + np.exp(-links.distance_m / self.sight_decay_m) * (1 - near)

    def between_devices(self) -> Law:
        """The report has no such link. Its street canyon, with low antennas, comes closest."""
        return LAWS["umi"]


@dataclass(frozen=True)
class MixedOffice(_Tr38901):
    nearest_m = 1.0
    longest_m = 150.0

    def span_m(self, links: Links) -> FloatArray:
        return links.distance_3d_m

    def loss_db(self, links: Links, los: BoolArray) -> FloatArray:
        distance_3d_m = np.maximum(links.distance_3d_m, self.nearest_m)
        in_sight = self.in_sight.at(distance_3d_m, links.carrier_hz)
        out_of_sight = self.out_of_sight.at(distance_3d_m, links.carrier_hz)
        return np.where(los, in_sight, np.maximum(in_sight, out_of_sight))

    def los_probability(self, links: Links) -> FloatArray:
        distance_m = np.maximum(links.distance_m, 1.2)
        near, far = np.exp(-(distance_m - 1.2) / 4.7), 0.32 * np.exp(-(distance_m - 6.5) / 32.6)
        return np.where(distance_m < 6.5, near, far)


LAWS: dict[str, Law] = {
    "paper": Paper(),
    "uma": Urban(
        in_sight=_Line(28, 22),
        out_of_sight=_Line(13.54, 39.08),
        shadowing_in_sight_db=4,
        shadowing_out_of_sight_db=6,
        server_height_m=25.0,
        breakpoint_weight=9,
        db_per_ue_height_m=0.6,
        sight_decay_m=63,
        devices_m=(1.5, 13),  # higher up the report has further terms, which we leave out
    ),
    "umi": Urban(
        in_sight=_Line(32.4, 21),
        out_of_sight=_Line(22.4, 35.3, 21.3),
        shadowing_in_sight_db=4,
        shadowing_out_of_sight_db=7.82,
        server_height_m=10.0,
        breakpoint_weight=9.5,
        db_per_ue_height_m=0.3,
        sight_decay_m=36,
    ),
    "inh": MixedOffice(
        in_sight=_Line(32.4, 17.3),
        out_of_sight=_Line(17.3, 38.3, 24.9),
        shadowing_in_sight_db=3,
        shadowing_out_of_sight_db=8.03,
        server_height_m=3.0,
    ),
    "macro": Lte(128.1, 37.6),
    "pico": Lte(140.7, 36.7),
}
