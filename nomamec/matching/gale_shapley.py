"""`matching=gale_shapley`: three rounds of deferred acceptance, in which the UEs propose."""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np

from nomamec import Draft, Evaluator, Matching, Problem, Unit


@dataclass(frozen=True)
class GaleShapley:
    """1. Servers: both sides prefer a higher mean gain. A server's quota follows its CPU.
    2. RBs: a UE prefers a higher gain to its server, and an RB the UE that is slower on its own.
    3. Helpers: both sides prefer a higher gain on the UE's RB.
    """

    revision = 1

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        problem, draft = evaluator.problem, Draft(evaluator.problem)
        instance = problem.instance
        n_helpers, n_rbs = problem.n_usable_helpers, problem.n_usable_rbs
        to_servers = instance.gain_server[:, :, : n_rbs or 1].sum(axis=2)
        servers = stable(to_servers, to_servers, quotas(problem), problem.scheme.servers_per_ue)

        on_rbs = instance.gain_server[range(instance.n_ues), [own[0] for own in servers], :n_rbs]
        need = np.broadcast_to(np.array(draft.local_s)[:, None], on_rbs.shape)
        rbs = [own[0] if own else None for own in stable(on_rbs, need, [1] * n_rbs)]

        to_helpers = np.zeros((instance.n_ues, n_helpers))
        for ue, rb in enumerate(map(problem.link_rb, rbs)):
            if rb is not None:
                to_helpers[ue] = instance.gain_helper[ue, :n_helpers, rb]
        helpers = [
            own[0] if own else None for own in stable(to_helpers, to_helpers, [1] * n_helpers)
        ]

        # The first round can leave a UE one short of its two servers; the draft never does.
        for ue, own in enumerate(servers):
            server = max(draft.servers(), key=own.__contains__)
            second = max(draft.second_servers(server), key=own.__contains__)
            draft.add(Unit(ue, helpers[ue], server, rbs[ue], second))
        evaluator.n_candidates += 1
        return draft.matching


def quotas(problem: Problem) -> list[int]:
    """Just enough places for all. Each goes to the server that then has the most CPU for a UE."""
    instance = problem.instance
    cpus_hz = np.array([server.cpu_hz for server in instance.servers])
    limits = np.array([min(server.max_ues, instance.n_ues) for server in instance.servers])
    places = np.zeros(instance.n_servers, int)
    for _ in range(instance.n_ues * problem.scheme.servers_per_ue):
        places[np.argmax(np.where(places < limits, cpus_hz / (places + 1), -1))] += 1
    return places.tolist()


def stable(
    liking: np.ndarray, appeal: np.ndarray, places: list[int], n_wanted: int = 1
) -> list[list[int]]:
    """Each UE's partners, given how much `[ue, partner]` pleases the UE and the partner."""
    partners: list[list[int]] = [[] for _ in liking]
    held: list[list[tuple[float, int]]] = [[] for _ in places]
    appeal_to_beat = np.where(places, -np.inf, np.inf)
    # The most appealing go first, which spares most rejections and changes no strict outcome.
    proposers = np.argsort(appeal.max(axis=1, initial=0), kind="stable").tolist() * n_wanted
    while proposers:
        ue = proposers.pop()
        accepts = appeal[ue] > appeal_to_beat  # a proposal that would be rejected is skipped
        accepts[partners[ue]] = False
        if not accepts.any():
            continue
        partner = int(np.argmax(np.where(accepts, liking[ue], -np.inf)))
        partners[ue].append(partner)
        heappush(held[partner], (appeal[ue, partner], ue))
        if len(held[partner]) > places[partner]:
            _, rejected = heappop(held[partner])
            partners[rejected].remove(partner)
            proposers.append(rejected)
        if len(held[partner]) == places[partner]:
            appeal_to_beat[partner] = held[partner][0][0]
    return partners
