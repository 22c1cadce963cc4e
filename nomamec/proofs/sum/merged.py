"""The merged problem: a relaxation with one option for each UE, helper and layout.

It has one server with all the CPUs and places, and one RB that as many UEs can use as there are
real RBs. Each link has its best gain over the real RBs, and the server's also over the servers.
No EDT rises with a gain, so every real matching, with the same helpers and CPUs, is a matching of
the merged problem with a sum that is no higher. A lower bound there is therefore one here.

With many UEs little is lost, since each then finds an RB that is nearly its best.
"""

from dataclasses import replace

import numpy as np

from nomamec.model.instance import Server
from nomamec.proofs.options import RB, SERVER, IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.space import OptionSpace
from nomamec.solvers.exact.network import BAND_SHARE, NONE
from nomamec.solvers.exact.sum.division import divide_cpu


def merged_space(space: OptionSpace) -> OptionSpace:
    """The options and capacities of the merged problem."""
    instance = space.problem.instance
    merged_instance = replace(
        instance,
        servers=(Server(space.most_hz.max(), space.n_ues),),
        gain_helper=instance.gain_helper.max(axis=2, keepdims=True, initial=0.0),
        gain_server=instance.gain_server.max(axis=(1, 2), keepdims=True, initial=0.0),
        positions=None,
    )
    merged = OptionSpace(replace(space.problem, instance=merged_instance))
    merged.cpus_hz[0], merged.rb_capacity[0] = space.cpus_hz[:NONE].sum(), space.n_rbs
    return merged


def merged_units(units: IntArray) -> IntArray:
    """Real units (ue, helper, server, rb) as units of the merged problem."""
    merged = units.copy()
    merged[:, [SERVER, RB]] = np.minimum(units[:, [SERVER, RB]], 0)
    return merged


def best_case_bound(merged: OptionSpace) -> float:
    """A bound that needs no prices: the merged problem if every UE had the best helper at its best.

    That helper has the fastest CPU and the budget for the most cycles, and the UE's best gain.
    The UEs then share nothing but the CPU, so they are one group, with a bound of its own.
    """
    constants, ues, helpers, gain_helper, gain_server, layouts = merged.network
    if merged.helper_capacity[NONE]:  # some UEs may have the whole band, so give it to all
        layouts = layouts.copy()
        layouts[:, BAND_SHARE] = 1.0
    gain_helper = gain_helper.max(axis=1, keepdims=True, initial=0.0)
    gain_helper.flags.writeable = False  # as the instance's are, so that no kernel is compiled anew
    if len(helpers):
        # A budget E covers cycles in proportion to E/f².
        cpus_hz, budgets_j = helpers.T
        helpers = np.array([[cpus_hz.max(), (budgets_j / cpus_hz**2).max() * cpus_hz.max() ** 2]])
    network = constants, ues, helpers, gain_helper, gain_server, layouts
    units = np.array([(ue, 0 if merged.n_helpers else NONE, 0, 0) for ue in range(len(ues))])
    total_hz, max_steps = float(merged.cpus_hz[0]), settings.BEST_CASE_STEPS
    _, bound = divide_cpu(*network, total_hz, np.inf, max_steps, units.ravel(), np.empty(len(ues)))
    return bound
