"""`matching=strongest`: association by channel gain alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nomamec import Draft, Evaluator, Matching, Unit


@dataclass(frozen=True)
class Strongest:
    """Each UE, the slowest on its own first, takes the free server and RB with the highest gain,
    and then the strongest free helper, or second server, on that RB. Loads and CPUs play no part.
    """

    revision = 1

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        draft = Draft(evaluator.problem)
        while draft.waiting:
            draft.add(strongest_units(draft, draft.waiting[0], 1)[0])
        evaluator.n_candidates += 1
        return draft.matching


def strongest_units(draft: Draft, ue: int, width: int) -> list[Unit]:
    """Up to width³ units that the UE may take next, the strongest first: its `width` best servers,
    the best RBs to each, and the best helpers or second servers on each of those.
    """
    instance, link_rb = draft.problem.instance, draft.problem.link_rb
    to_servers, to_helpers = instance.gain_server[ue], instance.gain_helper[ue]
    rbs, helpers = draft.rbs(), draft.helpers()

    def best(choices: Sequence[int | None], gains: np.ndarray | None) -> Sequence:
        real = [choice for choice in choices if choice is not None]
        if gains is None or not real:  # with no RB, the UE leaves the helpers to others if it may
            return choices[-1:]
        return [real[rank] for rank in np.argsort(-gains[real], kind="stable")[:width]]

    def on_rb(gains: np.ndarray, rb: int | None) -> np.ndarray | None:
        return None if link_rb(rb) is None else gains[:, link_rb(rb)]

    free_rbs = [rb for rb in map(link_rb, rbs) if rb is not None]
    return [
        Unit(ue, helper, server, rb, second)
        for server in best(draft.servers(), to_servers[:, free_rbs].max(1) if free_rbs else None)
        for rb in best(rbs, to_servers[server])
        for helper in best(helpers, on_rb(to_helpers, rb))
        for second in best(draft.second_servers(server), on_rb(to_servers, rb))
    ]
