"""A user's law: a class whose methods name, as parameters, the quantities that they need."""

import inspect
import pkgutil
from typing import Any, NamedTuple

import numpy as np

from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.scenarios.channels.laws import HEIGHT_KEYS, LAWS, BoolArray, Law, Links

# The quantities on offer, and the scenario's keys that set each.
_KEYS_BEHIND = {
    "distance_m": (),
    "distance_3d_m": HEIGHT_KEYS,
    "carrier_hz": ("carrier_hz",),
    "los": ("los",),
    "ue_height_m": ("ue_height_m",),
    "receiver_height_m": ("helper_height_m", "server_height_m"),
    "receiver": (),
}


class _Member(NamedTuple):
    """What a member of a user's law may give, and what stands in for it if it is absent."""

    default: float | None
    low: float
    high: float
    wanted: str


# Only `path_loss_db` is required. The two after it may each be a method or a number.
_MEMBERS = {
    "path_loss_db": _Member(None, -1e3, np.inf, "a loss in dB, or inf for a dead link"),
    "los_probability": _Member(1.0, 0, 1, "a probability from 0 to 1"),
    "shadowing_db": _Member(0.0, 0, 50, "a standard deviation from 0 to 50 dB"),
    "server_height_m": _Member(Law.server_height_m, 0, 1e8, "a number of metres"),
}
_NEAREST_M = 1.0  # nodes may share a spot, where a logarithm has no value


def law_from(key: str, channel: Any) -> Law:
    """The law for a built-in's name, `module.Class`, a class or an object."""
    if isinstance(channel, str) and channel in LAWS:
        return LAWS[channel]
    is_dotted = isinstance(channel, str) and "." in channel
    if not (is_dotted or callable(getattr(channel, "path_loss_db", None))):
        is_plain = channel is None or isinstance(channel, str | int | float | list | tuple | dict)
        raise InputError(
            f"{key} is {channel!r}; give one of {', '.join(LAWS)}, or your own module.Class"
            if is_plain
            else f"{key}={name_of(channel)} has no method `path_loss_db`; "
            "add one, such as `def path_loss_db(self, distance_m)`"
        )
    if not (is_dotted or isinstance(channel, type)):
        return OwnLaw(f"{key}={name_of(channel)}", channel)
    try:
        built = (pkgutil.resolve_name(channel) if is_dotted else channel)()
    except Exception as error:
        raise InputError(
            f"{key}={name_of(channel)}: {type(error).__name__}: {error}; "
            "name an importable class that takes no arguments"
        ) from error
    return law_from(key, built)


def name_of(channel: Any) -> str:
    return (
        channel
        if isinstance(channel, str)
        else getattr(channel, "__name__", type(channel).__name__)
    )


class OwnLaw(Law):
    """Tries the user's object once when it is built, and checks all that it returns."""

    def __init__(self, label: str, given: Any):
        self._label, self._given = label, given
        self._asked = {member: self._quantities_of(member) for member in _MEMBERS}
        asked = {name for names in self._asked.values() for name in names}
        self.keys = frozenset(key for name in asked for key in _KEYS_BEHIND[name])
        height_m = self._member("server_height_m")
        self.server_height_m = float(self._checked("server_height_m", height_m, ()))

        sample = Links(
            np.array([[[50.0, 100.0, 200.0]]]), 3.5e9, 1.5, self.server_height_m, "server"
        )
        los = np.array([[[True, False, True]]])
        self.los_probability(sample)
        self.shadowing_db(sample, los)
        if (loss_db := self.loss_db(sample, los)).max() < 0:
            raise InputError(
                f"{label}: path_loss_db gives {loss_db.flat[1]:.4g} at 100 m, which looks like a "
                "gain; return the loss, which is positive"
            )
        if not np.array_equal(loss_db, self.loss_db(sample, los)):
            raise InputError(
                f"{label}: path_loss_db gives other values at each call, so methods would not see "
                "the same instance; leave the drawing to shadowing_db and los_probability"
            )

    def loss_db(self, links: Links, los: BoolArray) -> FloatArray:
        return self._ask("path_loss_db", links, los)

    def los_probability(self, links: Links) -> FloatArray:
        return self._ask("los_probability", links, None)

    def shadowing_db(self, links: Links, los: BoolArray) -> FloatArray:
        return self._ask("shadowing_db", links, los)

    def _member(self, member: str) -> Any:
        return getattr(self._given, member, _MEMBERS[member].default)

    def _quantities_of(self, member: str) -> list[str]:
        """The quantities that a method names as its parameters."""
        method = self._member(member)
        if not callable(method):
            return []
        offered = [name for name in _KEYS_BEHIND if (member, name) != ("los_probability", "los")]
        parameters = inspect.signature(method).parameters
        for name, parameter in parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                return offered
            if name not in offered and parameter.default is parameter.empty:
                raise InputError(
                    f"{self._label}: {member} asks for `{name}`; "
                    f"name its parameters from {', '.join(offered)}"
                )
        return [name for name in parameters if name in offered]

    def _ask(self, member: str, links: Links, los: BoolArray | None) -> FloatArray:
        """The member's checked value for each link."""
        value = self._member(member)
        if callable(value):
            links = links.at_least(_NEAREST_M)
            known = {n: los if n == "los" else getattr(links, n) for n in self._asked[member]}
            try:
                with np.errstate(all="ignore"):  # what matters shows in the result
                    value = value(**known)
            except Exception as error:
                is_scalar_code = any(word in str(error) for word in ("scalar", "truth value"))
                fix = "; it gets arrays, so use np.log10 and np.where" if is_scalar_code else ""
                cause = " ".join(str(error).split())
                raise InputError(
                    f"{self._label}: {member} raised {type(error).__name__}: {cause}{fix}"
                ) from error
        return self._checked(member, value, links.distance_m.shape)

    def _checked(self, member: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
        _, low, high, wanted = _MEMBERS[member]
        values = np.asarray(value)
        if values.dtype.kind not in "biuf" or values.shape not in ((), shape):
            shown = f"an array of {values.dtype}, {values.shape}" if values.ndim else repr(value)
            for_each = ", for each link of distance_m" if shape else ""
            raise InputError(f"{self._label}: {member} gives {shown}; give {wanted}{for_each}")
        faulty = ~((values >= low) & (values <= high))
        if faulty.any():
            raise InputError(f"{self._label}: {member} gives {values[faulty][0]}; give {wanted}")
        return np.broadcast_to(values.astype(float), shape)
