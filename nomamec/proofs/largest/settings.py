"""What steers the search. These trade time against the gap, and no bound's validity rests on them.

They were chosen with the benchmarks `proofs`, `anytime` and `corners`. A *margin* is the amount by
which a relaxation's largest load should pass 1 where a level is refuted: a smaller one gives a
closer bound for more work. *Effort* is 1 in the first round and doubles with each.
"""

import math

MAX_DOUBLINGS = 40
"""Keeps the effort finite where rounds have nothing to do."""

# --- Needs

TOLERANCE = 2e-4
"""Of a need, in the level. A bound gives up a little more than this."""
TOLERANCE_PER_GAP = 0.1
"""The tree's needs are solved to this part of the gap, if that is less."""
AMPLE_LOAD = 0.25
"""Under this load from the deadlines alone, only the tree needs more than rough needs."""

# --- The start

START_MARGIN, START_LEVELS = 0.04, 4
"""The first searches for a level only need to come near."""
START_PRICING_MARGIN = 0.01
MERGED_MARGIN = 0.003
"""The merged problem gives the only close bound if time runs out in the first round."""
SMOOTH_WITHIN = 0.15
"""A first search that ends further than this from a load of 1 has met a jump."""
IDLE_LOAD = 0.3
"""If the load jumps to under this, the level is set by clashes over helpers and RBs."""
FIRST_RISE, RISE_GROWTH = 0.1, 3
"""That level is first sought this far above the bound, and then ever further by this factor."""
SINGLE_UE_PRECISION, SINGLE_UE_FIRST_RISE, SINGLE_UE_GROWTH = 7.5e-4, 5e-4, 8
"""A single UE's least level is found to this fraction, by steps that start small and grow."""
ABOVE_SINGLE_UES = 0.004
"""The pool is then tried this much higher, where that UE can do with part of a server."""


def first_bound_margin(n_ues: int) -> float:
    """It must cover what the helpers outside the merged pool gain, which grows with the network."""
    return min(max(0.006 * math.log2(n_ues / 16), 0.015), START_MARGIN)


# --- The search for a level

ROUNDING_MARGIN, LINEAR_MARGIN = 0.006, 0.002
"""For the level at which the pool is rounded until all options are priced, and for that pricing."""
KNAPSACK_MARGINS = {0: 0.002, 1: 0.001, 4: 0.0003}
"""The rounds, counted from `pricing_round`, in which knapsacks raise the bound; their margins."""
MAX_ATTEMPTS, MAX_LEVELS, MAX_PRICINGS = 3, 12, 5
"""For one margin: the levels priced; the levels tried for each; the pricings at each."""
FIRST_ELASTICITY, ELASTICITIES = 1.7, (0.5, 30.0)
"""−d(log load)/d(log level): as in the paper's scenario until it is measured, and its limits."""
SECANT_LOADS = 0.3, 3.0
"""Outside these loads a secant step is unreliable, and the bracket is halved."""
MAX_RISE = 2.0
"""The most by which halving raises a level: a first matching can be a million times too high."""
LEAST_PROGRESS = 0.7
"""A step that leaves more than this part of the way to the margin is followed by halving."""
JUMP_ELASTICITY = 4
"""A load that is steeper across a bracket is taken to jump. Only then do the next three apply."""
BRACKET_INSET = 0.2
"""A secant step that ends within this part of a bracket's end gives way to halving too."""
JUMP_WIDTH, JUMP_WIDTH_PER_GAIN = 0.01, 0.5
"""A bracket is narrow enough within the first, and within the second of its way from the bound."""
LINEAR_LEAST_GAIN, KNAPSACK_LEAST_GAIN = 0.125, 1.0
"""Pricing all options is worth its time if the bound would rise by this many margins."""
POOL_ERROR = 4
"""A pool is good enough to move on with if all options do better by under this many margins."""
NEW_COLUMNS_PER_UE, KEPT_COLUMNS_PER_UE, KEPT_ROUTES_PER_UE = 16, 60, 24
SERVERS_KEPT_OPEN = 12
"""The best matching's routes stay in the pool on this many servers, so that prices can settle."""


def pricing_round(n_ues: int) -> int:
    """When all options are first priced. Beyond 60 UEs that is slow, and annealing gains more."""
    return max(math.ceil(math.log2(n_ues / 60)), 0)


# --- The knapsack relaxation

N_KNAPSACK_STEPS, KNAPSACK_STEPS = 250, (3.0, 0.2)
"""The subgradient steps for one level, and the first and last length, in margins over N."""
KNAPSACK_AVERAGING = 0.1
"""The weight of the newest subgradient in the direction."""
KNAPSACK_SURE_RATIO = 1.03
"""The ascent ends at this ratio, which no pricing is likely to undo."""
KNAPSACK_UES_PER_SERVER = 2, 10
"""The loads' grid is made for a number within these; many more leave little to gain."""
KNAPSACK_FINER = 6
"""A proof solves each knapsack once, so it can afford a grid this much finer than the ascent's."""

# --- The local searches

WELL_BELOW = 0.02
"""A pool that fits this far under the target is packed at once."""
SERVERS_ANNEALED_TOGETHER = 48
COOL_START = 1.5e-3, 8e-6
REHEATS = (2e-3, 1.5e-5), (1.2e-2, 1e-4)
"""First and last temperatures: after `repair`, and in turn for the best matching. Large UEs
move only when it is hot, but heat also undoes a good choice of routes."""
_MAX_REPAIR_WORK, _MAX_ANNEALING_STEPS = 16_000_000, 3_000_000  # so that the clock is read often


def _pairs(n_ues: int) -> int:
    """The local searches' work grows with the pairs of UEs, up to 80 partners for each."""
    return n_ues * min(n_ues, 80)


def repair_work(n_ues: int, effort: float) -> int:
    return int(min(500 * _pairs(n_ues) * effort, _MAX_REPAIR_WORK))


def annealing_steps(n_ues: int, effort: float) -> int:
    return int(min(120 * _pairs(n_ues) * effort**0.25, _MAX_ANNEALING_STEPS))


def annealed_routes(n_ues_times_servers: int, effort: float) -> int:
    """The routes open to each UE. Each costs a need for every server."""
    return int(min(max(8_000 * math.sqrt(effort) // n_ues_times_servers, 1), 40))


def n_reheats(effort: float) -> int:
    return round(4 * effort**0.75)


def reheat_drop(effort: float) -> float:
    """How far under the best value its table lies, at most. It shrinks in case loads jump there."""
    return 0.005 / math.sqrt(effort)


# --- The tree

MAX_UES_FOR_TREE_ALONE, ROUNDS_OF_TREE_ALONE = 3, 4
"""Up to here the tree is done sooner than a relaxation is set up, unless these rounds fail."""
PROBED_PARTS = 1.0, 0.5
"""The tree works at the target, and with half the work half way there, which it settles sooner."""
NEARLY_PROVEN = 0.002
"""Within this of the target, the exact linear prices may end the search at any size."""


def is_tree_due(n_ues: int, effort: float) -> bool:
    """The tree seldom ends beyond 20 UEs, so the more there are, the longer all else goes first."""
    return effort >= (n_ues / 14) ** 2


def tree_work(n_ues: int, effort: float) -> int:
    return int(400_000 * n_ues * effort)


def listed_options(n_ues: int, work: int) -> int:
    """The most that are listed for one UE. Listing costs needs, so the lists grow with the work."""
    return min(max(work // 8_000 // n_ues, 200), 200_000 // n_ues + 1)


def master_precision(gap: float) -> float:
    return max(gap / 8, 2.5e-4)
