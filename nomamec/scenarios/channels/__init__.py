"""Radio channels: the laws of path loss, and the gains that are drawn from them."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nomamec.files.unit_warnings import unit_warnings
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.scenarios.channels.laws import Law, Links
from nomamec.scenarios.channels.own import law_from, name_of
from nomamec.scenarios.channels.ranges import extrapolated, range_warnings, too_near
from nomamec.scenarios.constants import Constants


def path_loss_db(
    channel: Any,
    distance_m: ArrayLike,
    carrier_hz: ArrayLike = Constants.carrier_hz,
    los: ArrayLike = True,
    *,
    ue_height_m: ArrayLike = Constants.ue_height_m,
    server_height_m: ArrayLike | None = None,
) -> Any:
    """The loss from a UE to a server, without shadowing, fading or antenna gains.

    `channel` is as `scenario.channel`, `distance_m` is along the ground, and `los` says whether
    there is line of sight. Arrays are broadcast together, and numbers alone give a number.
    A value outside the law's range gives a warning.
    """
    law = law_from("channel", channel)
    height_m = law.server_height_m if server_height_m is None else server_height_m
    links = Links(
        _finite("distance_m", distance_m),
        _finite("carrier_hz", carrier_hz, above=0),
        _finite("ue_height_m", ue_height_m, above=law.ground_m),
        _finite("server_height_m", height_m, above=law.ground_m),
        "server",
    )
    in_sight = np.asarray(los)
    if not np.isin(in_sight, (0, 1)).all():
        raise InputError(f"los is {str(los)[:40]!r}; give True or False, or an array of them")
    try:
        distances_m, *_, in_sight = np.broadcast_arrays(*links[:4], in_sight.astype(bool))
    except ValueError:
        raise InputError("the arrays differ in shape; give shapes that broadcast") from None
    for text in _warnings(law, f"channel={name_of(channel)}", links):
        warnings.warn(text, stacklevel=2)
    loss_db = law.loss_db(links._replace(distance_m=distances_m), in_sight)
    return np.array(loss_db) if loss_db.ndim else float(loss_db)


def _warnings(law: Law, label: str, links: Links) -> Iterator[str]:
    yield from unit_warnings({"carrier_hz": links.carrier_hz})
    spans_m = law.span_m(links)
    if (spans_m > law.longest_m).any():
        yield extrapolated(label, f"a distance of up to {law.longest_m:g} m")
    if (spans_m < law.nearest_m).any():
        yield too_near(law, label)
    heights_m = {"ue_height_m": links.ue_height_m, "server_height_m": links.receiver_height_m}
    yield from range_warnings(law, label, {"carrier_hz": links.carrier_hz} | heights_m)


def _finite(name: str, value: ArrayLike, above: float = -np.inf) -> FloatArray:
    wanted = "a finite number " + (f"above {above:g}" if above >= 0 else "of 0 or more")
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {str(value)[:40]!r}; give {wanted}") from None
    faulty = ~(np.isfinite(values) & (values >= 0) & (values > above))
    if faulty.any():
        raise InputError(f"{name} is {values[faulty][0]}; give {wanted}")
    return values
