"""From priced options to a legal matching."""

import numpy as np

from nomamec.proofs.largest.repair import balance, repair
from nomamec.proofs.largest.strong_links import make_legal
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.options import SERVER, IntArray, Menu, Prices

MAX_WORK = 16_000_000
"""One packing takes no more, so that the clock is read often enough."""
_WORK_PER_BALANCING_STEP = 6
_SERVERS_BALANCED_TOGETHER = 48
_HOPELESS_LOAD = 2.0


def pack(
    table: NeedTable, menu: Menu, prices: Prices, peak: float, work: int, rng: np.random.Generator
) -> IntArray:
    """Aim at this largest load, with a menu that has an option for every UE."""
    space, work = table.space, min(work, MAX_WORK)
    space.clock.check()
    chosen = repair(
        space.rows(menu.units),
        menu.loads / peak,
        menu.reduced,
        menu.starts,
        space.room(),
        space.by_row(prices),
        len(space.helper_room),
        space.n_servers,
        work,
        _seed(rng),
    )
    units = make_legal(space, menu.units[chosen])
    n_blocks = -(-space.n_servers // _SERVERS_BALANCED_TOGETHER)
    for block in np.array_split(rng.permutation(space.n_servers), n_blocks):
        servers = np.sort(block)
        ues = np.flatnonzero(np.isin(units[:, SERVER], servers))
        if len(ues) and len(servers) > 1:
            loads = table.loads(on_each_server(units[ues], servers)).reshape(len(ues), -1)
            by_size = np.argsort((loads * space.cpus_hz[servers]).min(axis=1))
            ues = ues[by_size]
            places = balance(
                np.minimum(loads[by_size], _HOPELESS_LOAD),
                np.searchsorted(servers, units[ues, SERVER]),
                space.max_ues[servers],
                float(peak),
                work // _WORK_PER_BALANCING_STEP // n_blocks,
                _seed(rng),
            )
            units[ues, SERVER] = servers[places]
    return units


def on_each_server(units: IntArray, servers: IntArray) -> IntArray:
    moved = np.repeat(units, len(servers), axis=0)
    moved[:, SERVER] = np.tile(servers, len(units))
    return moved


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
