"""From the distances of links to their gains on every RB."""

from typing import Any, NamedTuple

import numpy as np

from nomamec.files.unit_warnings import unit_warnings
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.scenarios.channels.laws import HEIGHT_KEYS, LAWS, Links, Paper
from nomamec.scenarios.channels.own import law_from, name_of
from nomamec.scenarios.channels.ranges import extrapolated, range_warnings, too_near
from nomamec.scenarios.constants import Constants
from nomamec.scenarios.streams import Keys, Kind, normals, uniforms

_LAWS_KEYS = (
    "reference_distance_m",
    "path_loss_exponent",
    "carrier_hz",
    "los",
    *sorted(HEIGHT_KEYS),
)
_LEAST_LOSS_DB = -500  # keeps absurd settings within the limits of an instance


class _Streams(NamedTuple):
    fading: Kind
    phase: Kind
    sight: Kind
    shadow: Kind


_STREAMS = {
    "helper": _Streams(
        Kind.HELPER_FADING, Kind.HELPER_PHASE, Kind.HELPER_SIGHT, Kind.HELPER_SHADOW
    ),
    "server": _Streams(
        Kind.SERVER_FADING, Kind.SERVER_PHASE, Kind.SERVER_SIGHT, Kind.SERVER_SHADOW
    ),
}


class Radio:
    """A scenario's channel. Every law and fading uses the same random numbers for the same link."""

    def __init__(self, constants: Constants):
        self._constants = constants
        self._law = law_from("scenario.channel", constants.channel)
        if self._law is LAWS["paper"]:
            self._law = Paper(constants.reference_distance_m, constants.path_loss_exponent)
        self._heights_m = {key: getattr(constants, key) for key in sorted(HEIGHT_KEYS)}
        if constants.server_height_m is None:
            self._heights_m["server_height_m"] = self._law.server_height_m
        for key, height_m in self._heights_m.items():
            if height_m <= self._law.ground_m:
                raise InputError(
                    f"scenario.{key} is {height_m:g}, where {self._label} has no breakpoint; "
                    f"give more than {self._law.ground_m:g} m"
                )

    def gains(self, keys: Keys, receiver: str, squared_m2: FloatArray, n_rbs: int) -> FloatArray:
        """|h|² of shape (trial, UE, receiver, RB), for squared distances of its first three."""
        gains = self._fading(keys, _STREAMS[receiver], *squared_m2.shape[1:], n_rbs)
        gains /= self._loss(keys, receiver, squared_m2)[..., None]
        return gains

    def _fading(self, keys: Keys, streams: _Streams, *axes: int) -> FloatArray:
        """The power of the small-scale fading, whose mean is 1."""
        if self._constants.fading == "none":
            return np.ones((len(keys), *axes))
        scattered = np.log(uniforms(keys, streams.fading, *axes))
        np.negative(scattered, out=scattered)
        if self._constants.fading == "rayleigh":
            return scattered
        # |√K + h|² / (K + 1), where h is the Rayleigh coefficient of the same link and RB.
        k_factor = 10 ** (self._constants.rician_k_db / 10)
        phase = 2 * np.pi * uniforms(keys, streams.phase, *axes)
        in_phase = np.sqrt(k_factor) + np.sqrt(scattered) * np.cos(phase)
        return (in_phase**2 + scattered * np.sin(phase) ** 2) / (k_factor + 1)

    def _loss(self, keys: Keys, receiver: str, squared_m2: FloatArray) -> FloatArray:
        """As a ratio: path loss and shadowing, less the antennas' gains."""
        constants, streams, axes = self._constants, _STREAMS[receiver], squared_m2.shape[1:]
        law = self._law.between_devices() if receiver == "helper" else self._law
        antennas_db = constants.ue_antenna_gain_db + getattr(
            constants, f"{receiver}_antenna_gain_db"
        )
        if isinstance(law, Paper) and not (antennas_db or constants.shadowing_db):
            return law.loss(squared_m2)  # a detour through dB would change the last bits

        height_m = self._heights_m[f"{receiver}_height_m"]
        links = Links(
            np.sqrt(squared_m2), constants.carrier_hz, constants.ue_height_m, height_m, receiver
        )
        if constants.los == "drawn":
            los = uniforms(keys, streams.sight, *axes) < law.los_probability(links)
        else:
            los = np.full(squared_m2.shape, constants.los == "always")
        deviation_db: Any = constants.shadowing_db
        if deviation_db is None:
            deviation_db = law.shadowing_db(links, los)
        loss_db = law.loss_db(links, los) + deviation_db * normals(keys, streams.shadow, *axes)
        with np.errstate(over="ignore"):  # a dead link
            return 10 ** (np.maximum(loss_db - antennas_db, _LEAST_LOSS_DB) / 10)

    @property
    def notes(self) -> list[str]:
        idle = {key: self._label for key in _LAWS_KEYS if key not in self._law.keys}
        if self._constants.fading != "rician":
            idle["rician_k_db"] = f"scenario.fading={self._constants.fading}"
        return [
            f"scenario.{key} has no effect under {cause}"
            for key, cause in idle.items()
            if getattr(self._constants, key) != getattr(Constants, key)
        ]

    def warnings(self, longest_link_m: float) -> list[str]:
        """Where the scenario leaves the range in which its law is known."""
        law, label = self._law, self._label
        found = []
        if longest_link_m > law.longest_m:
            limit = f"links of up to {law.longest_m:g} m (scenario.radius_m={law.longest_m / 2:g})"
            found.append(extrapolated(label, limit))
        # Any disc has a few short links. In one this small, most are.
        is_in_km = unit_warnings({"radius_m": self._constants.radius_m})
        if 0 < longest_link_m / 2 <= law.nearest_m and not is_in_km:
            found.append(too_near(law, label))
        settings = {"carrier_hz": self._constants.carrier_hz} | self._heights_m
        return [*found, *range_warnings(law, label, settings, "scenario.")]

    @property
    def _label(self) -> str:
        return f"scenario.channel={name_of(self._constants.channel)}"
