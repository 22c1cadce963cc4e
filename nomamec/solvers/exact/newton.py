"""The linear algebra of one interior-point step, in loops of fixed length that LLVM unrolls."""

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import inner_kernel
from nomamec.solvers.exact.program import LOCAL, N_LIMITS, N_SLACKS, N_VARIABLES


@inner_kernel
def factorise(
    hessian: FloatArray,
    rows: FloatArray,
    used: FloatArray,
    duals: FloatArray,
    inverse: FloatArray,
    value: float,
    normal: FloatArray,
) -> None:
    """Add the barrier's curvature and factorise in place as LDLᵀ, with 1/D on the diagonal.

    `normal` becomes the direction that restores a step's shares to a sum of zero.
    """
    for k in range(N_LIMITS):
        weight = duals[N_VARIABLES + k] * inverse[N_VARIABLES + k]
        for i in range(N_VARIABLES):
            for j in range(N_VARIABLES):
                hessian[i, j] += weight * rows[k, i] * rows[k, j]
    for i in range(N_VARIABLES):
        # Curvature along the sum of the shares changes no step, but homogeneity leaves none.
        for j in range(N_VARIABLES):
            hessian[i, j] += value if i <= LOCAL and j <= LOCAL else 0.0
        hessian[i, i] += duals[i] * inverse[i]
    for j in range(N_VARIABLES):
        pivot = 1 / hessian[j, j] if used[j] and hessian[j, j] > 0 else 0.0
        hessian[j, j] = pivot
        for i in range(N_VARIABLES):
            if i > j:
                hessian[j, i] = hessian[i, j] * pivot
                for k in range(N_VARIABLES):
                    if j < k <= i:
                        hessian[i, k] -= hessian[i, j] * hessian[j, k]
    for i in range(N_VARIABLES):
        normal[i] = i <= LOCAL
    _substitute(hessian, normal)
    scale = 1 / (normal[0] + normal[1] + normal[2])
    for i in range(N_VARIABLES):
        normal[i] *= scale


@inner_kernel
def _substitute(factors: FloatArray, vector: FloatArray) -> None:
    """Solve in place, with Lᵀ above the diagonal of `factors`."""
    for i in range(N_VARIABLES):
        for j in range(N_VARIABLES):
            if j < i:
                vector[i] -= factors[j, i] * vector[j]
    for back in range(N_VARIABLES):
        i = N_VARIABLES - 1 - back
        vector[i] *= factors[i, i]
        for j in range(N_VARIABLES):
            if j > i:
                vector[i] -= factors[i, j] * vector[j]


@inner_kernel
def newton_step(
    factors: FloatArray,
    normal: FloatArray,
    rows: FloatArray,
    used: FloatArray,
    gradient: FloatArray,
    pull: FloatArray,
    step: FloatArray,
) -> None:
    """The change in every slack, when each is pulled away from zero with the force `pull`."""
    for i in range(N_VARIABLES):
        force = pull[i] - gradient[i]
        for k in range(N_LIMITS):
            force += pull[N_VARIABLES + k] * rows[k, i]
        step[i] = force
    _substitute(factors, step)
    drift = step[0] + step[1] + step[2]
    for i in range(N_VARIABLES):
        step[i] -= drift * normal[i]
    for k in range(N_LIMITS):
        change = 0.0
        for i in range(N_VARIABLES):
            change += rows[k, i] * step[i]
        step[N_VARIABLES + k] = change * used[N_VARIABLES + k]


@inner_kernel
def step_lengths(
    duals: FloatArray,
    inverse: FloatArray,
    pull: FloatArray,
    step: FloatArray,
    dual_step: FloatArray,
    reach: float,
) -> tuple[float, float]:
    """Fill `dual_step`; give the lengths, up to 1, that go `reach` of the way to a boundary."""
    primal = dual = reach
    for k in range(N_SLACKS):
        change = step[k] * inverse[k]
        dual_step[k] = pull[k] - duals[k] * (1 + change)
        primal = max(primal, -change)
        dual = max(dual, -dual_step[k] / (duals[k] + 1e-300))
    return reach / primal, reach / dual
