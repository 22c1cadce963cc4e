"""`shard=I/N`: which of a point's trials one of N jobs takes, and where it writes them."""

import re
from typing import NamedTuple

from nomamec.model.errors import InputError

MAX_SHARDS = 100_000


class Shard(NamedTuple):
    """Job `number`, counted from 0, of `n_shards`."""

    number: int
    n_shards: int

    @classmethod
    def parse(cls, text: object) -> "Shard":
        if not (match := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", str(text))):
            raise InputError(f"shard is {text}; give I/N, such as shard=0/8 for the first of eight")
        number, n_shards = map(int, match.groups())
        if not 1 <= n_shards <= MAX_SHARDS:
            raise InputError(f"shard is {text}; give from 1 to {MAX_SHARDS:,} shards after the /")
        if number >= n_shards:
            raise InputError(
                f"shard is {text}, but shards count from 0; "
                f"give 0/{n_shards} to {n_shards - 1}/{n_shards}"
            )
        return cls(number, n_shards)

    def __str__(self) -> str:
        return f"{self.number}/{self.n_shards}"

    @property
    def folder_name(self) -> str:
        return f"shard-{self.number}-of-{self.n_shards}"

    def trials(self, n_trials: int, first_shard: int) -> range:
        """This shard's trials of a point, which are dealt in turn starting at `first_shard`."""
        return range((self.number - first_shard) % self.n_shards, n_trials, self.n_shards)
