"""Between an instance and the tree of mappings, lists and arrays that every format holds."""

import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np

from nomamec.files.instance_files import fields
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray, Helper, Instance, Positions, Server, Ue, check_sizes

FORMAT = "nomamec-instance/1"
WHERE_DESCRIBED = 'the format is described in docs/data.md, under "Instance files"'
NODES: dict[str, Any] = {"ues": Ue, "helpers": Helper, "servers": Server}
_BEYOND_FADING = 40  # fading lifts no link without path loss this high
_PHYSICAL_NOISE_W = 1e-9  # more noise than this has been normalised
_NEARLY_0_DB = 10**0.01  # a linear gain under 0.1, read as dB
_STRONG_SNR = 1e5  # a link that is this strong after squaring was an amplitude, and not a gain
_FEWEST_KNOWN_KEYS = 4  # other programs also have a `format`, `servers` and `positions`
_CONSTANTS = ("bandwidth_hz", "noise_w", "capacitance")
_GAIN_KEYS = {
    side: (f"gain_{side}", f"gain_{side}_db", f"channel_{side}") for side in ("helper", "server")
}
# `ues_cpu_hz` stands for `ues.cpu_hz`, since an .npz file cannot nest.
_FLAT_KEYS = {
    f"{group}_{field}": (group, field)
    for group, kind in {**NODES, "positions": Positions}.items()
    for field in kind._fields
}
_KEYS = ("format", *_CONSTANTS, *NODES, *_GAIN_KEYS["helper"], *_GAIN_KEYS["server"], "positions")


def to_document(instance: Instance) -> dict[str, Any]:
    document: dict[str, Any] = {"format": FORMAT}
    document |= {key: float(getattr(instance, key)) for key in _CONSTANTS}
    for side in NODES:
        document[side] = [
            {key: (int if key == "max_ues" else float)(v) for key, v in node._asdict().items()}
            for node in getattr(instance, side)
        ]
    document |= {"gain_helper": instance.gain_helper, "gain_server": instance.gain_server}
    if instance.positions is not None:
        document["positions"] = instance.positions._asdict()
    return document


def from_document(document: Any, matlab: bool = False) -> tuple[Instance, list[str]]:
    """The instance, and warnings for gains that look like those of another name.

    matlab: whether arrays may have lost their trailing dimensions of length 1.
    """
    if not isinstance(document, dict):
        raise InputError(
            f"this is no instance file: it holds {fields.shown(document)}, and not a mapping of "
            f"fields; {WHERE_DESCRIBED}"
        )
    if not str(document.get("format")).strip().startswith("nomamec"):
        check_is_instance(document)
    _check_format(document)
    entries = _unflattened(document)
    bandwidth_hz, noise_w, capacitance = (
        fields.number(fields.required(entries, "", key), key) for key in _CONSTANTS
    )
    ues, helpers, servers = (_nodes(fields.required(entries, "", side), side) for side in NODES)
    check_sizes(len(ues), len(helpers), len(servers), 0)
    gain_server = _gains(entries, "server", (len(ues), len(servers)), noise_w, matlab)
    n_rbs = gain_server.shape[2]
    check_sizes(len(ues), len(helpers), len(servers), n_rbs)
    gain_helper = _gains(entries, "helper", (len(ues), len(helpers), n_rbs), noise_w, matlab)
    positions = _positions(entries.get("positions"), (len(ues), len(helpers), len(servers)))
    instance = Instance(
        bandwidth_hz,
        noise_w,
        capacitance,
        ues,
        helpers,
        servers,
        gain_helper,
        gain_server,
        positions,
    )
    return instance, [text for side in _GAIN_KEYS for text in _misnamed(entries, side, instance)]


def _misnamed(entries: dict[str, Any], side: str, instance: Instance) -> Iterator[str]:
    """A warning if linear power gains seem to stand under the name for dB or for coefficients."""
    linear_key, db_key, channel_key = _GAIN_KEYS[side]
    gains = getattr(instance, linear_key)
    if not gains.any():
        return
    fix = f"if it holds linear power gains |h|², name it {linear_key}"
    typical = np.median(gains[gains > 0])
    if db_key in entries and gains.min() >= 1 and gains.max() > 1:
        if typical < _NEARLY_0_DB or instance.noise_w < _PHYSICAL_NOISE_W:
            yield f"{db_key} is read in dB, but no value is negative, so no link has a loss; {fix}"
    elif channel_key in entries:
        given = _coefficients(entries[channel_key], channel_key)
        snr = typical * max(ue.max_power_w for ue in instance.ues) / instance.noise_w
        if not given.imag.any() and (given.real >= 0).all() and snr < _STRONG_SNR:
            yield (
                f"{channel_key} is squared, as it stands for the coefficients h, but its values "
                f"have no phase; {fix}, and give amplitudes |h| there as their squares"
            )


def is_instance(keys: Collection[str]) -> bool:
    """Whether these are the keys of an instance, perhaps with mistakes, and not other data."""
    return sum(key in _KEYS or key in _FLAT_KEYS for key in keys) >= _FEWEST_KNOWN_KEYS


def check_is_instance(keys: Collection[str]) -> None:
    if not is_instance(keys):
        shown = ", ".join(map(fields.shown, islice(keys, 6))) + (", …" if len(keys) > 6 else "")
        raise InputError(
            f"this is no instance file: it holds {shown or 'nothing'}, where an instance has "
            f"bandwidth_hz, ues, servers, gain_server and more; {WHERE_DESCRIBED}"
        )


def _check_format(document: dict[str, Any]) -> None:
    if "format" not in document:
        raise InputError(f'format is missing; add "format": "{FORMAT}"')
    value = document["format"]
    text = value.strip() if isinstance(value, str) else ""
    if text == FORMAT or value is fields.REPEATED:
        return
    if re.fullmatch(r"nomamec-instance/([2-9]|[1-9][\d.]+)", text):
        raise InputError(f"format is {text}, which is newer than {FORMAT}; upgrade nomamec")
    raise InputError(f'format is {fields.shown(value)}; give "{FORMAT}"')


def _unflattened(document: dict[str, Any]) -> dict[str, Any]:
    is_flat = any(key in _FLAT_KEYS for key in document)
    entries = fields.mapping(document, "", (*_KEYS, *_FLAT_KEYS) if is_flat else _KEYS)
    for key, (group, field) in _FLAT_KEYS.items():
        if key in entries:
            if group in document:
                raise InputError(f"{key} and {group} are both given; keep one form")
            entries.setdefault(group, {})[field] = entries.pop(key)
    return entries


def _nodes(value: Any, side: str) -> tuple[Any, ...]:
    """From a list of records, or from a mapping of columns."""
    kind = NODES[side]
    if isinstance(value, dict):
        rows = _rows_of_columns(fields.mapping(value, side, kind._fields), side)
    elif isinstance(value, list):
        rows = [_row(record, f"{side}[{i}]", kind._fields) for i, record in enumerate(value)]
    elif value is None or (isinstance(value, np.ndarray) and value.size == 0):
        rows = []
    else:
        raise InputError(f"{side} has no named fields; give each its {', '.join(kind._fields)}")
    if kind is Server:
        rows = [[hz, int(places) if places.is_integer() else places] for hz, places in rows]
    return tuple(kind(*row) for row in rows)


def _row(record: Any, path: str, keys: tuple[str, ...]) -> list[float]:
    entries = fields.mapping(record, path, keys)
    return [fields.number(fields.required(entries, path, key), f"{path}.{key}") for key in keys]


def _rows_of_columns(entries: dict[str, Any], side: str) -> list[list[float]]:
    """A column of one number holds for every node."""
    columns = {
        f"{side}.{key}": fields.real_array(fields.required(entries, side, key), f"{side}.{key}")
        for key in NODES[side]._fields
    }
    longest = max(columns, key=lambda path: columns[path].size)
    count = columns[longest].size
    check_sizes(**{"n_ues": 1, "n_helpers": 0, "n_servers": 1, "n_rbs": 0, f"n_{side}": count})
    for path, column in columns.items():
        if column.squeeze().ndim > 1 and column.size:
            raise InputError(f"{path} has shape {column.shape}; give a row or a column")
        if column.size not in (1, count):
            raise InputError(
                f"{path} has {column.size} values but {longest} has {count}; give 1 or {count}"
            )
    return np.column_stack(np.broadcast_arrays(*map(np.ravel, columns.values()))).tolist()


def _gains(
    entries: dict[str, Any], side: str, wanted: tuple[int, ...], noise_w: float, matlab: bool
) -> FloatArray:
    """wanted: the shape, or its first two lengths while the number of RBs is unknown."""
    given = [key for key in _GAIN_KEYS[side] if key in entries]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} are both given; keep one")
    if not given and wanted[1] == 0:
        return np.zeros(wanted)
    key = given[0] if given else _GAIN_KEYS[side][0]
    gains = _linear(fields.required(entries, "", key), key, side)
    shape = gains.shape
    if gains.size == 0 and 0 in wanted:
        return np.zeros(wanted)
    if matlab and gains.ndim == 2 and (shape == wanted[:2] or _same_vector(shape, wanted[:2])):
        gains = gains.reshape(*wanted[:2], 1)
    if gains.ndim != 3 or gains.shape[: len(wanted)] != wanted:
        lengths = ", ".join(map(str, (*wanted, "n_rbs")[:3]))
        raise InputError(f"{key} has shape {shape}; give [ue][{side}][rb] with shape ({lengths})")
    # Such gains belong with a noise that is normalised too, not with a physical one.
    if gains.size and gains.mean() > _BEYOND_FADING and 0 < noise_w < _PHYSICAL_NOISE_W:
        raise InputError(
            f"{key} amplifies {gains.mean():.3g} times on average, so it looks like path loss in "
            f"dB; give its negative as gain_{side}_db, or set noise_w to 1 if it is gain over noise"
        )
    return gains


def _same_vector(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return 1 in wanted and shape == wanted[::-1]


def _linear(value: Any, key: str, side: str) -> FloatArray:
    _, db_key, channel_key = _GAIN_KEYS[side]
    as_channel = f"name it {channel_key} if it holds the coefficients h"
    with np.errstate(over="ignore", invalid="ignore"):
        if key == channel_key:
            given = _coefficients(value, key)
            gains, fix = given.real**2 + given.imag**2, "give a finite coefficient"
        elif key == db_key:
            given = fields.real_array(value, key, as_channel)
            gains, fix = 10 ** (given / 10), "give a gain in dB, or -inf for a dead link"
        elif isinstance(value, dict):
            raise InputError(f"{key} is a mapping; give nested lists, or {as_channel}")
        else:
            gains = given = fields.real_array(value, key, as_channel)
            fix = (
                f"give a finite linear power gain of 0 or more, or name it {db_key} if it is in dB"
            )
    faulty = ~(np.isfinite(gains) & (gains >= 0))
    if faulty.any():
        index = np.unravel_index(faulty.argmax(), faulty.shape)
        raise InputError(f"{key}{''.join(f'[{i}]' for i in index)} is {given[index]}; {fix}")
    return gains


def _coefficients(value: Any, key: str) -> np.ndarray:
    if not isinstance(value, dict):
        return fields.numeric_array(value, key)
    parts = fields.mapping(value, key, ("real", "imag"))
    real, imag = (
        fields.real_array(fields.required(parts, key, part), f"{key}.{part}")
        for part in ("real", "imag")
    )
    if real.shape != imag.shape:
        raise InputError(f"{key}.imag has shape {imag.shape}; give that of real, {real.shape}")
    return real + 1j * imag


def _positions(value: Any, counts: tuple[int, int, int]) -> Positions | None:
    if value is None:
        return None
    entries = fields.mapping(value, "positions", Positions._fields)
    sides = []
    for key, count in zip(Positions._fields, counts, strict=True):
        given = fields.required(entries, "positions", key) if count else entries.get(key, [])
        points = fields.real_array(given, f"positions.{key}")
        if not (points.shape == (count, 2) or points.size == count == 0):
            raise InputError(f"positions.{key} has shape {points.shape}; give {count} [x, y] rows")
        if not np.isfinite(points).all():
            row = np.isfinite(points).all(axis=1).argmin()
            raise InputError(f"positions.{key}[{row}] is {points[row]}; give finite metres")
        sides.append(points.reshape(count, 2))
    return Positions(*sides)
