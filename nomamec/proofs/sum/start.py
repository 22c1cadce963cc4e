"""What comes before any price: a bound, a matching, and the options to begin with."""

from itertools import product

import numpy as np

from nomamec.model.matching import Matching
from nomamec.proofs.clock import Clock
from nomamec.proofs.options import IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.space import OptionSpace, as_options
from nomamec.solvers.exact.network import BAND_SHARE, NONE
from nomamec.solvers.exact.sum.division import divide_cpu


def best_case_bound(space: OptionSpace) -> float:
    """The sum if every UE had its best gains and the best helper, and all CPUs were one."""
    constants, ues, helpers, gain_helper, gain_server, layouts = space.network
    if space.helper_capacity[NONE]:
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
    units = np.array([(ue, 0 if space.n_helpers else NONE, 0, 0) for ue in range(len(ues))])
    total_hz, max_steps = float(space.cpus_hz[:-1].sum()), settings.BEST_CASE_STEPS
    return divide_cpu(*network, total_hz, np.inf, max_steps, units.ravel(), np.empty(len(ues)))[1]


def strongest_links(space: OptionSpace, clock: Clock) -> Matching | None:
    """The UEs in turn take the free RB, helper and server with the largest product of gains.

    A server fills up to its share of the CPUs first.
    """
    instance = space.problem.instance
    cpus_hz, max_ues = space.cpus_hz[:-1], space.max_ues[:-1]
    shares = np.minimum(np.ceil(space.n_ues * cpus_hz / cpus_hz.sum()), max_ues)
    counts = np.zeros(space.n_servers)
    helpers, rbs = [*range(space.n_helpers)], [*range(space.n_rbs)]
    rows = []
    for ue in range(min(space.n_ues, space.n_rbs)):
        clock.check()
        servers = np.flatnonzero(counts < (shares if (counts < shares).any() else max_ues))
        to_helpers = instance.gain_helper[ue][helpers][:, rbs]
        to_servers = instance.gain_server[ue][servers][:, rbs]
        best = (to_servers.max(axis=0) * (to_helpers.max(axis=0) if helpers else 1.0)).argmax()
        helper = helpers.pop(to_helpers[:, best].argmax()) if helpers else NONE
        server = servers[to_servers[:, best].argmax()]
        counts[server] += 1
        rows.append((ue, helper, server, rbs.pop(best)))
    rows += [(ue, NONE, NONE, NONE) for ue in range(len(rows), space.n_ues)]
    return space.matching_of(np.array(rows))


def strong_options(space: OptionSpace, clock: Clock) -> IntArray:
    """Each UE's strongest helpers, each on its strongest RBs, with the strongest servers there.

    What no option in the pool uses gets no price, so variety matters more than strength.
    """
    instance, rows = space.problem.instance, []
    n_extra = space.n_ues // settings.UES_PER_EXTRA_SEED_HELPER
    n_partners = settings.SEED_HELPERS + min(n_extra, settings.SEED_HELPERS)
    for ue, (layout, helpers, servers) in product(range(space.n_ues), space.sending_layouts):
        clock.check()
        to_servers = instance.gain_server[ue] if servers[0] >= 0 else np.ones((1, space.n_rbs))
        best_servers = servers[np.argsort(-to_servers, axis=0)[: settings.SEED_SERVERS]].T.tolist()
        to_best = to_servers.max(axis=0)
        strengths = instance.gain_helper[ue, : np.count_nonzero(helpers >= 0)] * to_best
        pairs = [
            (helper, rb)
            for helper in np.argsort(-strengths.max(axis=1))[:n_partners].tolist()
            for rb in np.argsort(-strengths[helper])[: settings.SEED_RBS].tolist()
        ]
        if len(strengths) < space.n_ues and helpers[-1] == NONE:
            pairs += [(NONE, rb) for rb in np.argsort(-to_best)[:n_partners].tolist()]
        rows += [(ue, helper, own, rb, layout) for helper, rb in pairs for own in best_servers[rb]]
    return as_options(rows)
