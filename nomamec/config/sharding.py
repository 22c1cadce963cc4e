"""Turning a plan into that of one shard."""

import json
from dataclasses import replace

from nomamec.config.plan import Plan, Point
from nomamec.model.errors import InputError
from nomamec.results.shards import Shard

_BEARS_ON_COST = ("matching", "solver", "baseline", "objective", "n_ues", "n_helpers")


def sharded(plan: Plan, shard: Shard) -> Plan:
    """Deal all the trials to the shards in turn, point after point.

    Points of like cost are dealt one after another. So every shard gets its share of each kind,
    also where points have fewer trials than there are shards.
    """
    if any(point.target_ci for point in plan.points):
        raise InputError(
            "target_ci cannot go with shard: a point stops by the trials before it, in order, "
            "and a shard sees only its own. Give n_trials to the shards; a later command "
            "with target_ci and no shard goes on from their trials"
        )
    first_shard, n_dealt = {}, 0
    for point in sorted(plan.points, key=_kind_of):
        first_shard[point] = n_dealt % shard.n_shards
        n_dealt += point.n_trials
    points = tuple(replace(point, first_shard=first_shard[point]) for point in plan.points)
    return replace(plan, points=points, settings=plan.settings.as_job(shard=shard))


def _kind_of(point: Point) -> str:
    return json.dumps([point.config[key] for key in _BEARS_ON_COST], sort_keys=True)
