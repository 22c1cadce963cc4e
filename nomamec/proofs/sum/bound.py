"""The Lagrangian lower bound on the sum of EDTs, and why it holds for any prices.

Put a price on each helper, each RB, and each server's places and hertz. An option's *cost* is the
least, over the CPUs that it could get, of its EDT plus the prices of all that it then holds. Take
any matching with any allocation. Each UE's EDT plus what it pays is at least its option's cost,
and together the UEs pay at most W, the price of all capacities. So

    Σ EDT ≥ Σ cost of each UE's option − W ≥ Σ cost of each UE's cheapest option − W.

The right side is the bound. An option's *reduced cost* is what it costs more than its UE's
cheapest, and the first inequality puts a matching above the bound by its options' reduced costs.

Any number that is at most a cost may stand in for it, and `Pricer` gives only such numbers, from
each solve's own certificate. So nothing rests on where the prices came from, or on the tolerances
of the library that suggested them.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.sum.space import OptionSpace

# Far more than the round-off of the bound's sum, as a fraction of the size of its terms.
_ROUND_OFF = 1e-12


class Prices(NamedTuple):
    """Multipliers of the capacities. Only `places` may be negative, and `cpus` are for a hertz.

    ues: what each UE's cheapest option is expected to cost. It is no part of the bound, and only
        tells the pricer which costs are worth resolving closely.
    """

    ues: FloatArray
    helpers: FloatArray
    rbs: FloatArray
    places: FloatArray
    cpus: FloatArray


def lagrangian_bound(
    space: OptionSpace, prices: Prices, ue_counts: FloatArray, least_costs: FloatArray
) -> float:
    """A lower bound on the sum of every matching whose options cost at least `least_costs`, by UE.

    ue_counts: for each server, the fewest and the most options that hold it in those matchings.
    """
    if least_costs.max() == math.inf:
        return math.inf
    most_paid = (
        prices.helpers * space.helper_capacity,
        prices.rbs * space.rb_capacity,
        prices.cpus * space.cpus_hz,
        (prices.places[:, None] * ue_counts).max(axis=1),
    )
    terms = np.concatenate([-least_costs, *most_paid])
    return -terms.sum() - _ROUND_OFF * np.abs(terms).sum()
