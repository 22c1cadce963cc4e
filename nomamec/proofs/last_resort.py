"""FS-URHSM's matching, for a proof of a small problem that a very short time limit has ended.

With a few UEs, all of FS-URHSM takes less time than a proof needs to set up. So a proof that is
given just that time would be the worse of the two. Larger problems need no such help.
"""

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.protocol import SearchResult
from nomamec.model.matching import Matching

# A problem is small with up to so many UEs, or else with up to so many moves in a pass.
_FEW_UES, _FEW_MOVES = 10, 1_500
# No multiple of the limit would do: on its own, FS-URHSM runs as a kernel, which is far quicker.
_LONGEST_S = 0.5


def fs_urhsm_matching(evaluator: Evaluator, rng: np.random.Generator) -> Matching | None:
    """What `matching=fs_urhsm` finds with this generator, which must be unused; None if too large.

    It runs on an evaluator of its own, so that its moves stay out of the trial's steps.
    """
    problem, n_ues = evaluator.problem, evaluator.problem.instance.n_ues
    n_partners = problem.n_usable_helpers + problem.instance.n_servers + problem.n_usable_rbs
    if n_ues > _FEW_UES and n_ues * (2 * n_ues + n_partners) > _FEW_MOVES:
        return None
    search = FsUrhsm(stop_after_s=_LONGEST_S)
    found = search.search(Evaluator(problem, evaluator.solver), rng)
    return found.matching if isinstance(found, SearchResult) else found
