"""The options of a problem, and the capacities that they share.

An option is a row (ue, helper, server, rb, layout), and holds only what its layout can use: a task
that stays at its UE holds nothing. A matching is one option for each UE within the capacities.
What those options leave is handed out afterwards, which raises no EDT.

"None" is a negative index. Every array by helper, RB or server ends in entries for it, where that
index finds them.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem
from nomamec.proofs.options import ANY_HELPER, HELPER, RB, SERVER, IntArray
from nomamec.solvers.exact.network import NONE, network_of

LAYOUT = 4
"""An option's last column, after UE, HELPER, SERVER and RB."""


class SendingLayout(NamedTuple):
    """A layout that sends, with the helpers and the servers that it can be given on any RB."""

    layout: int
    helpers: IntArray
    servers: IntArray


class OptionSpace:
    """The options of a problem, which are never all listed unless they are few.

    helper_capacity, rb_capacity, max_ues: how many options may hold each helper, RB and server.
    cpus_hz: each server's CPU. most_hz: the most of it that one UE can get.
    """

    def __init__(self, problem: Problem) -> None:
        instance, scheme = problem.instance, problem.scheme
        self.problem, self.network = problem, network_of(problem)
        self.n_ues, self.n_helpers = n_ues, n_helpers = instance.n_ues, problem.n_usable_helpers
        self.n_servers, self.n_rbs = instance.n_servers, instance.n_rbs
        self.cpus_hz = np.array([*(server.cpu_hz for server in instance.servers), 1.0])
        self.most_hz = self.cpus_hz[:NONE].copy()
        self.max_ues = np.minimum([*(server.max_ues for server in instance.servers), n_ues], n_ues)
        # Where a helper halves the band, the audit lets a UE go without only if none is free.
        n_unhelped = max(n_ues - n_helpers, 0) if scheme.splits_band else n_ues
        # The last two entries are for ANY_HELPER and NONE.
        self.helper_capacity = np.append(np.ones(n_helpers), (n_ues, n_unhelped))
        self.rb_capacity = np.append(np.ones(self.n_rbs), n_ues)

        self.sending_layouts: list[SendingLayout] = []
        self._local_layouts: list[int] = []
        for index, layout in enumerate(scheme.layouts):
            at_helper, at_server, at_ue = layout.places
            helpers = list(range(n_helpers)) if at_helper else []
            if at_server and n_unhelped > 0:
                helpers.append(NONE)
            servers = np.arange(self.n_servers) if at_server else np.array([NONE])
            if helpers and self.n_rbs:
                self.sending_layouts.append(SendingLayout(index, np.array(helpers), servers))
            if at_ue:
                self._local_layouts.append(index)

    @property
    def n_sending_options(self) -> int:
        n_pairs = sum(len(helpers) * len(servers) for _, helpers, servers in self.sending_layouts)
        return self.n_ues * self.n_rbs * n_pairs

    def local_options(self) -> IntArray:
        """Each UE computing on its own, where the scheme allows that."""
        pairs = product(range(self.n_ues), self._local_layouts[:1])
        return as_options([(ue, ANY_HELPER, NONE, NONE, layout) for ue, layout in pairs])

    def sending_options(self) -> IntArray:
        """All other options."""
        ues, rbs = np.arange(self.n_ues), np.arange(self.n_rbs)
        blocks = [
            np.stack(np.meshgrid(ues, helpers, servers, rbs, layout, indexing="ij"), axis=-1)
            for layout, helpers, servers in self.sending_layouts
        ]
        return np.concatenate([as_options([]), *map(as_options, blocks)])

    def options_of(self, units: IntArray) -> tuple[IntArray, IntArray]:
        """The sending options that units (ue, helper, server, rb) allow, and each one's unit."""
        blocks, owners = [as_options([])], [np.empty(0, np.int64)]
        for layout, helpers, servers in self.sending_layouts:
            options = np.column_stack([units, np.full(len(units), layout)])
            if helpers[0] == NONE:
                options[:, HELPER] = NONE
            if servers[0] == NONE:
                options[:, SERVER] = NONE
            has_helper = (options[:, HELPER] >= 0) | (helpers[-1] == NONE)
            owners.append(np.flatnonzero(has_helper & (options[:, RB] >= 0)))
            blocks.append(options[owners[-1]])
        return np.concatenate(blocks), np.concatenate(owners)

    def matching_of(self, options: IntArray) -> Matching | None:
        """The matching of one option for each UE, in order; None if they pass a capacity.

        The helpers, RBs and places that they leave go to the UEs that have none.
        """
        _, helpers, servers, rbs = options[:, :LAYOUT].T.copy()
        # A UE that does not send is the first to take a spare helper, which cannot halve its band.
        takers = np.argsort(rbs >= 0, kind="stable")
        for held, capacity in (
            (helpers, self.helper_capacity[:ANY_HELPER]),
            (rbs, self.rb_capacity[:NONE]),
            (servers, self.max_ues[:NONE]),
        ):
            used = np.bincount(held[held >= 0], minlength=len(capacity))
            free = capacity.astype(np.int64) - used
            if (free < 0).any():
                return None
            spare = np.repeat(np.arange(len(capacity)), free)
            without = takers[held[takers] < 0][: len(spare)]
            held[without] = spare[: len(without)]
        rows = np.column_stack([helpers, servers, rbs]).tolist()
        return tuple(
            Unit(ue, helper if helper >= 0 else None, server, rb if rb >= 0 else None)
            for ue, (helper, server, rb) in enumerate(rows)
        )


def as_options(rows: list | IntArray) -> IntArray:
    return np.array(rows, np.int64).reshape(-1, LAYOUT + 1)


def units_of(matching: Matching) -> IntArray:
    """A matching or a group as rows (ue, helper, server, rb)."""
    return np.array([[NONE if index is None else index for index in unit[:4]] for unit in matching])
