"""A matching built one UE at a time, by choices that never lead to a dead end."""

import numpy as np
from numpy.typing import NDArray

from nomamec.model.errors import AuditError
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem


class Draft:
    """A matching under construction, to which `add` gives one UE's unit at a time.

    `helpers`, `rbs` and `servers` list what the next UE may take, whichever UE that is.
    A finished draft is legal under the problem's scheme, and uses as many helpers and RBs as it
    can: None is a choice only while there are more UEs than these to go round.
    """

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self.problem = problem
        self.local_s = [ue.data_bits * ue.cycles_per_bit / ue.cpu_hz for ue in instance.ues]
        """Each UE's delay if it offloads nothing."""
        self.waiting = sorted(range(instance.n_ues), key=self.local_s.__getitem__, reverse=True)
        """The UEs with no unit yet, the slowest on their own first."""
        self._units: dict[int, Unit] = {}
        self._helper_is_free = np.ones(problem.n_usable_helpers, bool)
        self._rb_is_free = np.ones(problem.n_usable_rbs, bool)
        self._places = np.array([min(s.max_ues, instance.n_ues) for s in instance.servers])

    @property
    def matching(self) -> Matching:
        """The units so far, in the order of their UEs."""
        return tuple(self._units[ue] for ue in sorted(self._units))

    def helpers(self) -> list[int | None]:
        return self._free_or_none(self._helper_is_free)

    def rbs(self) -> list[int | None]:
        return self._free_or_none(self._rb_is_free)

    def servers(self) -> list[int]:
        if self.problem.scheme.servers_per_ue == 1:
            return np.flatnonzero(self._places).tolist()
        costs, spare = self._costs_to_later_ues()
        least, next_least = np.partition(costs, 1)[:2]
        partner_costs = np.where(costs == least, next_least, least)
        return np.flatnonzero(costs + partner_costs <= spare).tolist()

    def second_servers(self, server: int) -> list[int | None]:
        """The servers that may go with `server`; just None under a scheme with one server."""
        if self.problem.scheme.servers_per_ue == 1:
            return [None]
        costs, spare = self._costs_to_later_ues()
        return [k for k in np.flatnonzero(costs + costs[server] <= spare).tolist() if k != server]

    def add(self, unit: Unit) -> None:
        if not (
            unit.ue in self.waiting
            and unit.helper in self.helpers()
            and unit.rb in self.rbs()
            and unit.server in self.servers()
            and unit.second_server in self.second_servers(unit.server)
        ):
            raise AuditError(f"{unit} is not among the draft's choices")
        if unit.second_server is not None:  # sorted, so that equal pairs are one cache entry
            unit = unit._replace(server=min(unit.servers), second_server=max(unit.servers))
        self.waiting.remove(unit.ue)
        self._units[unit.ue] = unit
        self._places[list(unit.servers)] -= 1
        if unit.helper is not None:
            self._helper_is_free[unit.helper] = False
        if unit.rb is not None:
            self._rb_is_free[unit.rb] = False

    def _free_or_none(self, is_free: NDArray[np.bool_]) -> list[int | None]:
        free = np.flatnonzero(is_free).tolist()
        return [*free] if len(free) >= len(self.waiting) else [*free, None]

    def _costs_to_later_ues(self) -> tuple[NDArray[np.float64], int]:
        """With two servers a UE: the places that taking each server costs the later UEs, and the
        number of places that those can spare.

        A later UE can use only one place at a server, so places beyond their number are free to
        take. All later UEs can be served while two usable places remain for each.
        """
        n_later = len(self.waiting) - 1
        costs = np.where(self._places > 0, self._places <= n_later, np.inf)
        return costs, int(np.minimum(self._places, n_later).sum()) - 2 * n_later
