"""FS-URHSM's matching, for a proof of a small problem that a very short time limit has ended.

With a few UEs, all of FS-URHSM takes less time than a proof needs to set up. So a proof that is
given just that time would be the worse of the two. Larger problems need no such help.
"""

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.protocol import SearchResult
from nomamec.model.matching import Matching

# With more moves than this in a pass, FS-URHSM does not end within `_LONGEST_S`.
_MOST_MOVES = 1_500
# It gets this multiple of the time limit, as its time varies, but at most so many seconds.
_LIMIT_FACTOR, _LONGEST_S = 3, 0.5


def fs_urhsm_matching(
    evaluator: Evaluator, rng: np.random.Generator, time_limit_s: float
) -> Matching | None:
    """What `matching=fs_urhsm` finds with this generator, which must be unused; None if too large.

    It runs on an evaluator of its own, so that its moves stay out of the trial's steps.
    """
    instance = evaluator.problem.instance
    n_partners = instance.n_helpers + instance.n_servers + instance.n_rbs
    if instance.n_ues * (2 * instance.n_ues + n_partners) > _MOST_MOVES:
        return None
    search = FsUrhsm(stop_after_s=min(_LIMIT_FACTOR * time_limit_s, _LONGEST_S))
    found = search.search(Evaluator(evaluator.problem, evaluator.solver), rng)
    return found.matching if isinstance(found, SearchResult) else found
