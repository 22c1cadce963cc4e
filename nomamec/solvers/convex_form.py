"""The global min-max optimum of a group, by the convex form of its problem in CVXPY.

Divided by its window at the server (Charnes–Cooper), each UE's limits are convex, and its EDT is a
convex function over a linear one. Dinkelbach's method minimises the largest such ratio in a few
solves, each of which gives a feasible allocation. The same program, with delay over deadline in
place of EDT, decides feasibility.
"""

from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.solvers.conic.descent import Session
from nomamec.solvers.conic.finish import level_out, solution_of
from nomamec.solvers.conic.places import members_of
from nomamec.solvers.conic.split import Member, Split, first_splits, lateness_of
from nomamec.solvers.protocol import GroupSolution


def solve_convex_form(problem: Problem, group: Group, polish: bool = True) -> GroupSolution:
    """Without `polish` it is quicker, but only the worst UE's EDT means anything."""
    session = Session()

    def optimise(members: list[Member]) -> list[Split]:
        splits = session.make_timely(first_splits(members))
        return splits if lateness_of(splits) else session.with_best_orders(session.minimise, splits)

    splits = optimise(members_of(session, problem, group))
    if polish and not lateness_of(splits):
        splits = level_out(session, splits, optimise)
    return solution_of(problem, group, splits, session)
