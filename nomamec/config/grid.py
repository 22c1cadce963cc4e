"""The keys that a user set, and the points that their values span."""

import hashlib
import json
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from nomamec.config.components import METHODS, TARGET
from nomamec.config.schema import RUN_KEYS, TRIAL_KEYS, check_grid_size
from nomamec.config.values import canonical, collapsed, plain
from nomamec.files.site_files.frames import is_frame
from nomamec.model.errors import InputError

_MAX_NAME_LENGTH = 80
_SITE_KEYS = ("scenario.servers", "scenario.users")


@dataclass
class Grid:
    """The points of a sweep, as the product of its axes.

    values: one for a fixed key, several for a swept one.
    pairs: lists of keys that move together, and so make one axis.
    """

    values: dict[str, list[Any]] = field(default_factory=dict)
    pairs: list[list[str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for group in METHODS:
            if f"{group}.{TARGET}" not in self.values:
                continue
            if group not in self.values:  # so the class is the choice, and replaces a preset's
                key = f"{group}.{TARGET}"
                self.values = {group if k == key else k: v for k, v in self.values.items()}
                self.pairs = [[group if k == key else k for k in pair] for pair in self.pairs]
            elif len(self.values[group]) > 1:
                raise InputError(
                    f"{group}.{TARGET} would replace every choice of {group}; list the class "
                    f"among them instead: {group}={self.values[group][0]},module.Class"
                )

    @property
    def swept(self) -> list[str]:
        return [key for key, values in self.values.items() if len(values) > 1]

    def overridden_by(self, other: "Grid") -> "Grid":
        return Grid(self.values | other.values, self.pairs + other.pairs)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each point's values. The last axis moves fastest, as in Hydra."""
        axes = self._axes()
        lengths = [len(self.values[axis[0]]) for axis in axes]
        check_grid_size(math.prod(lengths), f"the grid over {', '.join(self.swept)}")
        first = {key: values[0] for key, values in self.values.items()}
        for indices in product(*map(range, lengths)):
            moved = zip(axes, indices, strict=True)
            yield first | {key: self.values[key][i] for axis, i in moved for key in axis}

    def _axes(self) -> list[list[str]]:
        axis_of = {key: [key] for key in self.swept}
        for pair in self.pairs:
            if missing := [key for key in pair if key not in self.values]:
                raise InputError(f"paired names {missing[0]}, which has no values; give it some")
            joined = list(dict.fromkeys(k for key in pair for k in axis_of.get(key, ())))
            axis_of |= dict.fromkeys(joined, joined)
            if len({len(self.values[key]) for key in joined}) > 1:
                counts = ", ".join(f"{key} has {len(self.values[key])}" for key in joined)
                raise InputError(f"paired keys need as many values each, but {counts}")
        return [axis for key, axis in axis_of.items() if key == axis[0]]

    def directory_name(self, stem: str, swept_by_stem: Collection[str]) -> str:
        """A folder's name, made of the fixed keys with their values and the swept keys alone.

        So more trials, other Ray settings or another value on an axis keep the directory. A name
        that had to be cut or cleaned ends in a hash, so that two grids never share one.
        """
        parts = [stem] if stem else []
        is_lossless = bool(re.fullmatch(r"[a-z0-9_]*", stem))
        for key, values in sorted(self.values.items()):
            if key in RUN_KEYS or key in TRIAL_KEYS or key in swept_by_stem:
                continue
            value = canonical(plain(collapsed(values[0])))
            if key in _SITE_KEYS and is_frame(values[0]):
                value = "frame"  # As with a path, other content keeps the directory.
            text = value if isinstance(value, str) else json.dumps(value, sort_keys=True)
            parts.append(key if len(values) > 1 else f"{key}-{text}")
            is_lossless &= len(values) > 1 or bool(re.fullmatch(r"[a-z0-9_.]*[a-z0-9]", text))
        parts += sorted(f"paired-{'-'.join(sorted(pair))}" for pair in self.pairs)
        name = "+".join(parts) or "default"
        safe = re.sub(r"[^\w.+-]+", "_", name, flags=re.ASCII)[:_MAX_NAME_LENGTH].strip("._-")
        if is_lossless and safe == name:
            return name
        digest = hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:8]
        return f"{safe}+{digest}".lstrip("+")
