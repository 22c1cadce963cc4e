"""The linear relaxation at one level, solved exactly by column generation, for the tree's prices.

HiGHS only suggests the prices. The budget that they give is worked out by `price_all`.
"""

import numpy as np

from nomamec.proofs.largest.columns import Columns, Options, cheapest_columns, joined
from nomamec.proofs.largest.resources import CPU, N_SERVER_RESOURCES, Lagrangian, Prices, usages
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.table import NeedTable, price_all
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.solvers.highs import HighsError, LinearProgram

_UNSERVED_COST = 4.0  # in full loads of a server
_NEW_COLUMNS_PER_UE = 12
_KEPT_COLUMNS_PER_UE = 50
_MAX_ROUNDS = 100


class MasterProblem:
    """Minimise the largest load over fractions of some options; unserved UEs cost extra."""

    def __init__(self, space: OptionSpace) -> None:
        self._space = space
        sizes = (
            space.n_ues,
            len(space.helper_capacity),
            len(space.rb_capacity),
            space.n_servers * N_SERVER_RESOURCES,
        )
        self._first_helper, self._first_rb, self._first_server, n_rows = np.cumsum(sizes).tolist()
        cpu_rows = np.arange(self._first_server + CPU, n_rows, N_SERVER_RESOURCES)
        lower, upper = np.full(n_rows, -np.inf), np.ones(n_rows)
        upper[self._first_helper : self._first_server] = *space.helper_capacity, *space.rb_capacity
        lower[: space.n_ues], upper[cpu_rows] = 1.0, 0.0
        self._program = LinearProgram(lower, upper, presolve="off")
        self._program.add_columns(1.0, cpu_rows[None], -np.ones((1, space.n_servers)))
        self._program.add_columns(
            _UNSERVED_COST, np.arange(space.n_ues)[:, None], np.ones((space.n_ues, 1))
        )
        self._options = Options(np.empty((0, 4), np.int64), np.empty(0))

    def add(self, options: Options) -> None:
        units = options.units
        first_rows = self._first_server + N_SERVER_RESOURCES * units[:, [SERVER]]
        rows = np.column_stack(
            [
                units[:, UE],
                self._first_helper + units[:, HELPER] % len(self._space.helper_capacity),
                self._first_rb + units[:, RB] % len(self._space.rb_capacity),
                first_rows + np.arange(N_SERVER_RESOURCES),
            ]
        )
        taken = usages(units, options.loads, self._space.max_ues)
        self._program.add_columns(0.0, rows, np.column_stack([np.ones((len(units), 3)), taken]))
        self._options = joined([self._options, options])

    def solve(self) -> Lagrangian:
        """The dual solution. Its least costs hold only for the options added so far."""
        self._solution = self._space.clock.solve(self._program)
        if self._solution.status != "optimal":
            raise HighsError(f"HiGHS ended a relaxation as {self._solution.status}")
        duals = self._solution.row_duals
        paid = np.maximum(-duals, 0.0)
        prices = Prices(
            paid[self._first_helper : self._first_rb],
            paid[self._first_rb : self._first_server],
            paid[self._first_server :].reshape(-1, N_SERVER_RESOURCES),
        )
        return self._space.lagrangian(prices, duals[: self._space.n_ues])

    def columns(self) -> Columns:
        """Each UE's options of least reduced cost, as of the last solve."""
        n_ues = self._space.n_ues
        reduced = self._solution.reduced_costs[1 + n_ues :]
        return cheapest_columns(self._options, reduced, n_ues, _KEPT_COLUMNS_PER_UE)


def generate_columns(
    table: NeedTable, pool: IntArray, precision: float
) -> tuple[Lagrangian, IntArray]:
    """Prices within `precision` of the best, or enough to refute the level; and the next pool."""
    master = MasterProblem(table.space)
    pool = table.space.distinct(pool)
    known = set(map(tuple, pool.tolist()))
    master.add(table.options(pool))
    for _ in range(_MAX_ROUNDS):
        duals = master.solve()
        lagrangian, columns = price_all(table, duals.prices, duals.least_costs, _NEW_COLUMNS_PER_UE)
        new = [unit for unit in map(tuple, columns.units.tolist()) if unit not in known]
        if not new or lagrangian.budget < 0 or lagrangian.budget - duals.budget < precision:
            break
        known.update(new)
        master.add(table.options(np.array(new, np.int64)))
    else:
        master.solve()
    return lagrangian, master.columns().units
