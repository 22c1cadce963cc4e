"""What comes before any price: a bound, a matching, and the options to begin with."""

from itertools import product

import numpy as np

from nomamec.model.matching import Matching, Unit
from nomamec.proofs.options import IntArray
from nomamec.proofs.sum.catalogue import Catalogue
from nomamec.solvers.exact.network import BAND_SHARE, NONE
from nomamec.solvers.exact.sum.division import divide_cpu

_BEST_CASE_STEPS = 12
_SEED_PARTNERS, _SEED_RBS, _SEED_SERVERS = 12, 2, 3


def best_case_bound(catalogue: Catalogue) -> float:
    """The sum if every UE had its best gains and the best helper, and all CPUs were one."""
    constants, ues, helpers, gain_helper, gain_server, layouts = catalogue.network
    if catalogue.helper_room[NONE]:
        layouts = layouts.copy()
        layouts[:, BAND_SHARE] = 1.0
    gains = [own.max(axis=(1, 2), keepdims=True, initial=0.0) for own in (gain_helper, gain_server)]
    for own in gains:
        own.flags.writeable = False  # as the instance's are, so that no kernel is compiled anew
    if len(helpers):
        # A budget E covers cycles in proportion to E/f².
        cpus_hz, budgets_j = helpers.T
        helpers = np.array([[cpus_hz.max(), (budgets_j / cpus_hz**2).max() * cpus_hz.max() ** 2]])
    network = constants, ues, helpers, gains[0], gains[1], layouts
    units = np.array([(ue, 0 if catalogue.n_helpers else NONE, 0, 0) for ue in range(len(ues))])
    total_hz = float(catalogue.cpus_hz[:-1].sum())
    return divide_cpu(
        *network, total_hz, np.inf, _BEST_CASE_STEPS, units.ravel(), np.empty(len(ues))
    )[1]


def strongest_links(catalogue: Catalogue) -> Matching | None:
    """The UEs in turn take the free RB, helper and server with the largest product of gains.

    A server fills up to its share of the CPUs first.
    """
    instance = catalogue.problem.instance
    cpus_hz, max_ues = catalogue.cpus_hz[:-1], catalogue.max_ues[:-1]
    shares = np.minimum(np.ceil(catalogue.n_ues * cpus_hz / cpus_hz.sum()), max_ues)
    counts = np.zeros(catalogue.n_servers)
    helpers, rbs = [*range(catalogue.n_helpers)], [*range(catalogue.n_rbs)]
    rows = []
    for ue in range(min(catalogue.n_ues, catalogue.n_rbs)):
        catalogue.clock.check()
        servers = np.flatnonzero(counts < (shares if (counts < shares).any() else max_ues))
        to_helpers = instance.gain_helper[ue][helpers][:, rbs]
        to_servers = instance.gain_server[ue][servers][:, rbs]
        best = (to_servers.max(axis=0) * (to_helpers.max(axis=0) if helpers else 1.0)).argmax()
        helper = helpers.pop(to_helpers[:, best].argmax()) if helpers else NONE
        server = servers[to_servers[:, best].argmax()]
        counts[server] += 1
        rows.append((ue, helper, server, rbs.pop(best)))
    rows += [(ue, NONE, NONE, NONE) for ue in range(len(rows), catalogue.n_ues)]
    return completed(catalogue, np.array(rows))


def all_options(catalogue: Catalogue) -> IntArray:
    rows = [
        (*unit, layout)
        for layout, helpers, servers in catalogue.kinds
        for unit in product(range(catalogue.n_ues), helpers, servers, range(catalogue.n_rbs))
    ]
    return np.array(rows, np.int64).reshape(-1, 5)


def strong_options(catalogue: Catalogue) -> IntArray:
    """Each UE's strongest helpers, each on its strongest RBs, with the strongest servers there.

    What no option in the pool uses gets no price, so variety matters more than strength.
    """
    instance, rows = catalogue.problem.instance, []
    n_partners = min(_SEED_PARTNERS + catalogue.n_ues // 25, 2 * _SEED_PARTNERS)
    for ue, (layout, helpers, servers) in product(range(catalogue.n_ues), catalogue.kinds):
        catalogue.clock.check()
        to_servers = instance.gain_server[ue] if servers[0] >= 0 else np.ones((1, catalogue.n_rbs))
        best_servers = servers[np.argsort(-to_servers, axis=0)[:_SEED_SERVERS]].T.tolist()
        to_best = to_servers.max(axis=0)
        strengths = instance.gain_helper[ue, : np.count_nonzero(helpers >= 0)] * to_best
        pairs = [
            (helper, rb)
            for helper in np.argsort(-strengths.max(axis=1))[:n_partners].tolist()
            for rb in np.argsort(-strengths[helper])[:_SEED_RBS].tolist()
        ]
        if len(strengths) < catalogue.n_ues and helpers[-1] == NONE:
            pairs += [(NONE, rb) for rb in np.argsort(-to_best)[:n_partners].tolist()]
        rows += [(ue, helper, own, rb, layout) for helper, rb in pairs for own in best_servers[rb]]
    return np.array(rows, np.int64).reshape(-1, 5)


def options_of(catalogue: Catalogue, matching: Matching) -> IntArray:
    """The options that send and that this matching allows."""
    rows = []
    for (ue, helper, server, rb, _), (layout, helpers, servers) in product(
        matching, catalogue.kinds
    ):
        own = NONE if helper is None or helpers[0] == NONE else helper
        if rb is not None and own in helpers:
            rows.append((ue, own, NONE if servers[0] == NONE else server, rb, layout))
    return np.array(rows, np.int64).reshape(-1, 5)


def completed(catalogue: Catalogue, options: IntArray) -> Matching | None:
    """One option for each UE, in order, with what they leave handed out; None if they clash."""
    _, helpers, servers, rbs = options[:, :4].T.copy()
    # A UE that does not send is the first to take a spare helper, as that cannot halve its band.
    takers = np.argsort(rbs >= 0, kind="stable")
    for held, rooms in (
        (helpers, catalogue.helper_room[:-2]),
        (rbs, catalogue.rb_room[:-1]),
        (servers, catalogue.max_ues[:-1]),
    ):
        free = rooms.astype(np.int64) - np.bincount(held[held >= 0], minlength=len(rooms))
        if (free < 0).any():
            return None
        spare = np.repeat(np.arange(len(rooms)), free)
        without = takers[held[takers] < 0][: len(spare)]
        held[without] = spare[: len(without)]
    return tuple(
        Unit(ue, helper if helper >= 0 else None, server, rb if rb >= 0 else None)
        for ue, (helper, server, rb) in enumerate(np.column_stack([helpers, servers, rbs]).tolist())
    )
