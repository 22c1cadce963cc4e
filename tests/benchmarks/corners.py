"""The gap of `matching=optimal` after half a unit, for every scheme, objective and corner."""

import nomamec
from nomamec.model.schemes import SCHEMES
from tests.benchmarks.timing import plain_script
from tests.proofs.corners import CORNERS, corner_instance

SIZES = 40, 48, 8, 40
ENOUGH = 0.005  # A search ends at this gap, which keeps the whole run to about five minutes.


def gap_of(result, objective):
    """0 where it is proven that no matching is feasible, and infinite if none was found."""
    if result.status != "ok":
        return 0.0 if result.message.startswith("proven") else float("inf")
    return (result.medt if objective == "max" else result.sum_edt) / result.lower_bound - 1


def main():
    search = {"name": "optimal", "gap": ENOUGH, "time_limit_s": plain_script()[0] / 2}
    instances = {corner: corner_instance(corner, SIZES, trial=0) for corner in CORNERS}
    print(f"  one draw at {SIZES}; a search ends at a gap of {ENOUGH:.1%}")
    for objective in "max", "sum":
        print(f"  {objective:16}" + "".join(f"{corner:>9}" for corner in CORNERS))
        gaps = {}
        for name, scheme in SCHEMES.items():
            if objective == "sum" and scheme.servers_per_ue == 2:
                continue  # It has no proof.
            for corner, instance in instances.items():
                result = nomamec.solve(instance, "exact", search, name, objective)
                gaps[name, corner] = gap_of(result, objective)
            row = "".join(f"{gaps[name, corner]:9.2%}" for corner in CORNERS)
            print(f"  {name:16}{row}", flush=True)
        worst = max(gaps, key=gaps.get)
        print(f"  the worst for {objective}: {', '.join(worst)}, at {gaps[worst]:.2%}")
