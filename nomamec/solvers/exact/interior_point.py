"""A primal-dual interior-point method for one UE's program, with a certificate.

Every iterate is feasible. The Lagrangian is convex and homogeneous, so its gradient at any
iterate bounds the optimum from below, and the method stops on that proven gap.
"""

import math

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact import program as ue
from nomamec.solvers.exact.compile import inner_kernel, kernel, stack_matrix, stack_vector
from nomamec.solvers.exact.newton import factorise, newton_step, step_lengths
from nomamec.solvers.exact.program import N_LIMITS, N_SLACKS, N_VARIABLES, POWER_0, Program

_MAX_HALVINGS = 30


@kernel
def minimise(
    program: Program,
    weights: tuple[float, float],
    deadline_s: float,
    tolerance: float,
    good_enough: float,
    cutoff: float,
    cautious: bool,
    y: FloatArray,
) -> tuple[float, float, float, float]:
    """Lower weights·(energy, delay) from the strictly feasible `y`, which gets the answer.

    Returns the value, a lower bound, −d(value)/d(log server CPU), and the price of the server's
    window that proves the bound. Stops at a relative gap of `tolerance`, once the value is well
    below `good_enough`, or once the bound is above `cutoff`. A cautious run stays close to the
    central path, which is slower but survives nearly flat directions.
    """
    slacks, trial = stack_vector(N_SLACKS), stack_vector(N_SLACKS)
    duals, used = stack_vector(N_SLACKS), stack_vector(N_SLACKS)
    inverse, pull = stack_vector(N_SLACKS), stack_vector(N_SLACKS)
    step, dual_step = stack_vector(N_SLACKS), stack_vector(N_SLACKS)
    gradient, normal = stack_vector(N_VARIABLES), stack_vector(N_VARIABLES)
    rows, hessian = stack_matrix(N_LIMITS, N_VARIABLES), stack_matrix(N_VARIABLES, N_VARIABLES)

    ue.write_limits(program, deadline_s, rows, used[N_VARIABLES:])
    for i in range(N_VARIABLES):
        slacks[i], used[i] = y[i], y[i] > 0
    value, radio, headroom = _evaluate(program, weights, rows, used, slacks)
    n_used = 0.0
    for k in range(N_SLACKS):
        n_used += used[k]
    for k in range(N_SLACKS):
        duals[k] = 0.3 * value / n_used / slacks[k] if used[k] else 0.0

    best, lower, saving, window_price, length = math.inf, 0.0, 0.0, 0.0, 1.0
    for _ in range(120 if cautious else 50):
        _differentiate(program, weights, radio, gradient, hessian)
        if not program.separate_slots:
            multiplier = duals[N_VARIABLES + POWER_0]
            ue.linearise_power_cap(program, radio, headroom, multiplier, rows[POWER_0], hessian)
        longest_s = min(deadline_s, value / weights[1])
        bound, time_price, residual = _certify(gradient, rows, used, slacks, duals, longest_s)
        if bound > lower:
            # At another CPU the delay may pass `longest_s`, but never its own cost over wT.
            excess = -2 * time_price / weights[1] if longest_s < deadline_s else 0.0
            lower, window_price = bound, duals[N_VARIABLES + ue.SERVER_DONE] / (1 + excess)
        if value < best:
            best = value
            saving = duals[N_VARIABLES + ue.SERVER_DONE] * program.server_s * slacks[ue.SERVER]
            for i in range(N_VARIABLES):
                y[i] = slacks[i]
        if best - lower <= tolerance * best or best + 0.5 * (best - lower) < good_enough:
            break
        if lower > cutoff:
            break

        # Steps keep the shares' sum, so its price can go; left in, it drowns them in round-off.
        for i in range(ue.LOCAL + 1):
            gradient[i] -= value
        gap = 0.0
        for k in range(N_SLACKS):
            inverse[k] = 1 / slacks[k] if used[k] else 0.0
            gap += duals[k] * slacks[k]
            pull[k] = 0.0
        factorise(hessian, rows, used, duals, inverse, value, normal)

        # Mehrotra's predictor tells how far the barrier weight may fall.
        newton_step(hessian, normal, rows, used, gradient, pull, step)
        primal, dual = step_lengths(duals, inverse, pull, step, dual_step, 1.0)
        predicted = 0.0
        for k in range(N_SLACKS):
            predicted += (duals[k] + dual * dual_step[k]) * (slacks[k] + primal * step[k])
        centring = max(min(predicted / gap, 1.0) ** 3, 0.3 * (1 - length) ** 2)
        centring = max(centring, 0.4 if cautious else 1e-4)
        barrier = max(centring * gap, 0.003 * residual, 0.1 * tolerance * value) / n_used
        trust = 1.0 if min(primal, dual) > 0.3 else 0.0
        for k in range(N_SLACKS):
            pull[k] = (barrier - trust * step[k] * dual_step[k]) * inverse[k]
        newton_step(hessian, normal, rows, used, gradient, pull, step)
        if _merit_slope(gradient, inverse, step, barrier) >= 0:
            for k in range(N_SLACKS):
                pull[k] = barrier * inverse[k]
            newton_step(hessian, normal, rows, used, gradient, pull, step)
        reach = min(max(0.999, 1 - gap / value), 0.9999)
        length, dual = step_lengths(duals, inverse, pull, step, dual_step, reach)

        for _halving in range(_MAX_HALVINGS):
            # Rescaling keeps a homogeneous program feasible, and mends any drift of the shares.
            scale = 1 / (slacks[0] + slacks[1] + slacks[2] + length * (step[0] + step[1] + step[2]))
            for i in range(N_VARIABLES):
                trial[i] = (slacks[i] + length * step[i]) * scale
            new_value, radio, headroom = _evaluate(program, weights, rows, used, trial)
            # The curved cap must keep a fair part of the slack that its tangent promised.
            cap = N_VARIABLES + POWER_0
            keeps_slack = trial[cap] >= 0.2 * (slacks[cap] + length * step[cap])
            rise = new_value - value - barrier * _log_growth(trial, inverse, used)
            if keeps_slack and rise <= 1e-13 * value:
                break
            length *= 0.5
        else:
            break
        value = new_value
        for k in range(N_SLACKS):
            slacks[k] = trial[k]
            duals[k] += dual * dual_step[k]
    return best, lower, saving, window_price


@inner_kernel
def _differentiate(
    program: Program,
    weights: tuple[float, float],
    radio: ue.Radio,
    gradient: FloatArray,
    hessian: FloatArray,
) -> None:
    for i in range(N_VARIABLES):
        gradient[i] = 0.0
        for j in range(N_VARIABLES):
            hessian[i, j] = 0.0
    gradient[ue.WINDOW] = weights[1]
    gradient[ue.SLOT_0] = weights[1] * program.server_waits[0]
    gradient[ue.SLOT_1] = weights[1] * program.server_waits[1]
    ue.add_energy_derivatives(program, radio, weights[0], gradient, hessian)


@inner_kernel
def _log_growth(trial: FloatArray, inverse: FloatArray, used: FloatArray) -> float:
    """Σ log(new slack / old slack); −∞ outside the limits."""
    product = least = 1.0
    for k in range(N_SLACKS):
        ratio = trial[k] * inverse[k] if used[k] else 1.0
        product *= ratio
        least = min(least, ratio)
    return math.log(product) if least > 0 else -math.inf


@inner_kernel
def _evaluate(
    program: Program,
    weights: tuple[float, float],
    rows: FloatArray,
    used: FloatArray,
    slacks: FloatArray,
) -> tuple[float, ue.Radio, float]:
    """Fill in the limits' slacks for the y at the head of `slacks`, and give the objective."""
    for k in range(N_LIMITS):
        total = 0.0
        for i in range(N_VARIABLES):
            total += rows[k, i] * slacks[i]
        slacks[N_VARIABLES + k] = total * used[N_VARIABLES + k]
    radio = ue.radio_at(program, slacks)
    headroom = 0.0
    if not program.separate_slots:
        headroom = ue.power_headroom(program, radio)
        slacks[N_VARIABLES + POWER_0] = headroom * slacks[ue.SLOT_0]
    energy_j, delay_s = ue.energy_j(program, radio, slacks), ue.delay_s(program, slacks)
    return weights[0] * energy_j + weights[1] * delay_s, radio, headroom


@inner_kernel
def _certify(
    gradient: FloatArray,
    rows: FloatArray,
    used: FloatArray,
    slacks: FloatArray,
    duals: FloatArray,
    longest_s: float,
) -> tuple[float, float, float]:
    """A lower bound on the optimum, the least price of a time, and the size of the dual residual.

    With r the Lagrangian's gradient, any feasible y costs at least r·y; its shares sum to 1,
    and its times to at most twice `longest_s`, as one slot may overlap the server's window.
    """
    reduced = stack_vector(N_VARIABLES)
    share_price, time_price, level = math.inf, 0.0, 0.0
    for i in range(N_VARIABLES):
        price = gradient[i]
        for k in range(N_LIMITS):
            price -= duals[N_VARIABLES + k] * rows[k, i]
        if used[i] and i <= ue.LOCAL:
            share_price = min(share_price, price)
        elif used[i]:
            time_price = min(time_price, price)
        reduced[i] = (price - duals[i]) * slacks[i]
        level += reduced[i] if i <= ue.LOCAL else 0.0
    residual = 0.0
    for i in range(N_VARIABLES):
        residual += abs(reduced[i] - (level * slacks[i] if i <= ue.LOCAL else 0.0))
    return share_price + time_price * 2 * longest_s, time_price, residual


@inner_kernel
def _merit_slope(
    gradient: FloatArray, inverse: FloatArray, step: FloatArray, barrier: float
) -> float:
    slope = 0.0
    for i in range(N_VARIABLES):
        slope += gradient[i] * step[i]
    for k in range(N_SLACKS):
        slope -= barrier * step[k] * inverse[k]
    return slope
