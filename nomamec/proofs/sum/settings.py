"""The tuning numbers of the sum's proof. They change its speed, and never a bound's validity.

They were chosen by timing the benchmark `sum_proofs`. Effort is counted in work, not in seconds,
so only a search that its time limit ends can differ from one run to the next.
"""

# Precision, as relative errors. Finer costs more solves, and coarser more nodes.
GAP_TO_PRECISION = 0.1
"""Costs and relaxations are resolved to this fraction of the gap, within the limits below."""
COARSEST_COST_PRECISION = 1e-4
FINEST_RELAXATION_PRECISION, COARSEST_RELAXATION_PRECISION = 2e-4, 1e-3
DIVE_COARSENING = 10
"""A dive proves nothing, so its relaxations are this much coarser."""

# The start.
FEW_OPTIONS = 1_500
"""Up to this many options are solved sooner than they are ruled out, so all enter the pool."""
BEST_CASE_STEPS = 12
"""The relaxations that the first bound may take."""
FIRST_CPU_SPENDING = 0.1
"""The first price of a hertz makes all CPUs cost this fraction of the lower bound."""
MERGED_PRECISION = 3e-3
"""Of the merged problem's costs and relaxation. Merging loses more than that."""
MERGED_SEED_PARTNERS = 12
"""The merged problem's first options: each UE's strongest helpers, and each helper's UEs."""
SEED_PARTNERS, SEED_RBS, SEED_SERVERS = 4, 1, 3
"""The real problem's first options: as above by merged cost, and then as for `strong_units`."""

# The matchings that keep the merged problem's helpers. More candidates take more solves.
ASSIGNMENT_ROUNDS = 2
CANDIDATE_RBS, CANDIDATE_SERVERS_PER_RB = 8, 2
"""While RBs are assigned: as for `strong_units`."""
CANDIDATE_SERVERS = 12
"""While the dive gives out the servers."""

# Pricing.
MAX_SCANS = 30
OPTIONS_PER_SCAN = 30
"""The most options that one scan adds to the pool for each UE."""
SCAN_MARGIN = 0.01
"""A scan also takes options that are dearer than the pool's best by this fraction of a mean EDT."""
SCANS_BEFORE_DIVE = 2
"""The prices are then good enough for a dive, well before they are the best."""
CELL_MASKS = {2: 15, 80: 7, 1_000: 3, 5_000: 1}
"""Finer cells pay only if each stands for many options: from so many pairs of server and RB on,
cells of mask + 1 levels are tried too."""
LOWEST_LEVEL_QUANTILE = 0.25
"""A UE's weakest gains, up to this quantile, share one level."""
GAINS_FOR_QUANTILE = 1_000
MAX_CELL_PRICES = 48
"""With more distinct CPU prices than this, cells are priced at some of them, rounded down."""
MAX_SAMPLES = 16_000_000
"""The size of the cache of curves, at 40 bytes a sample. A full cache starts again."""
MAX_CURVES = 10_000_019  # a prime, so that keys with a common stride spread out
SAMPLES_PER_CURVE = 20
SAMPLES_BETWEEN_CLOCK_CHECKS = 5_000
OPTIONS_BETWEEN_CLOCK_CHECKS = 50_000

# The master problem. More columns mean fewer rounds, but slower ones.
MAX_ROUNDS = 60
NEW_COLUMNS_PER_UE = 10
KEPT_COLUMNS_PER_UE, FEWEST_KEPT_COLUMNS = 20, 200
COLUMN_SURPLUS = 3
"""Columns are dropped once there are this many times as many as are kept."""
PENALTY_FACTOR = 8
"""The first penalty for an unserved UE, in mean EDTs, and the factor by which it rises."""
CLOSE_TO_TARGET = 0.25
"""Rounds go on while they could gain over this fraction of what the master lacks to the target."""

# The dive and the tree.
FRACTIONAL_OPTIONS_PER_FIXED = 40
"""Each step of a dive fixes one option, and one more for every so many fractional ones."""
POOL_SIZES = 10_000, 50_000, 250_000
"""The options that the first tree may list, and each later one if that was too few."""
MAX_OPEN_BYTES = 300e6
"""With this much in open nodes, the tree goes depth first and keeps no more."""
FIRST_PSEUDOCOST, LEAST_PSEUDOCOST = 0.3, 1e-3
LEAST_CPU_SPREAD = 0.1
"""A UE's CPU competes for branching once its columns differ from their mean by this fraction."""
