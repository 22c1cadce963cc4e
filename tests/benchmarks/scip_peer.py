"""`matching=optimal` against SCIP on the whole mixed-integer problem, at (2, 5, 1, 3)."""

import math
import time
from itertools import product

import numpy as np
from pyscipopt import Model, exp, quicksum

import nomamec
from tests.benchmarks.timing import on_one_core, sizes

GAP, N_DRAWS, LIMIT_S = 1e-4, 5, 60
NATS = 20 * math.log(2)


def scip_model(instance, objective="max"):
    """For one server and equal tasks. Time is in units of D/(20·B), and power of Pmax."""
    (server,), ue = instance.servers, instance.ues[0]
    unit_s, cycles = ue.data_bits / (20 * instance.bandwidth_hz), ue.data_bits * ue.cycles_per_bit
    helpers, rbs = range(instance.n_helpers), range(instance.n_rbs)
    model = Model()
    levels = [model.addVar() for _ in range(instance.n_ues if objective == "sum" else 1)]
    all_picks, cpus = [], []
    # Computing everything locally is feasible here, so it bounds every time worth trying.
    local_edts = [
        u.weight_energy * instance.capacitance * cycles * u.cpu_hz**2
        + (1 - u.weight_energy) * cycles / u.cpu_hz
        for u in instance.ues
    ]
    longest = min(ue.deadline_s, max(local_edts) / (1 - ue.weight_energy)) / unit_s
    for index, ue in enumerate(instance.ues):
        picks = {pair: model.addVar(vtype="B") for pair in product(helpers, rbs)}
        to_helper = instance.gain_helper[index] * ue.max_power_w / instance.noise_w
        to_server = instance.gain_server[index] * ue.max_power_w / instance.noise_w
        strong, weak = np.maximum(to_helper, to_server), np.minimum(to_helper, to_server)
        helper_hz, budget_j = np.array(instance.helpers).T[:, :, None] * np.ones(len(rbs))

        def picked(table, picks=picks):
            return quicksum(float(table[pair]) * pick for pair, pick in picks.items())

        a, b, weaker, cpu, power = (model.addVar(ub=1) for _ in range(5))
        tau, window = model.addVar(ub=longest), model.addVar(ub=longest)
        terms = []
        for weight, bits in (1 / weak - 1 / strong, weaker), (1 / strong, a + b):
            nats, exponent = model.addVar(ub=math.log1p(strong.max())), model.addVar(lb=None, ub=1)
            model.addCons(nats * tau >= NATS * bits)
            model.addCons(exponent == nats + picked(np.log(weight)))
            terms.append(exp(exponent))
        helper_is_weaker = picked(to_helper < to_server)
        model.addCons(quicksum(picks.values()) == 1)
        model.addCons(weaker >= a - 1 + helper_is_weaker)
        model.addCons(weaker >= b - helper_is_weaker)
        model.addCons(terms[0] + terms[1] - picked(1 / weak) <= power)
        model.addCons(a + b <= 1)
        model.addCons(a <= picked(budget_j / (instance.capacitance * cycles * helper_hz**2)))
        speed = model.addVar(ub=helper_hz.max() * unit_s / cycles)
        model.addCons(speed == picked(helper_hz * unit_s / cycles))
        model.addCons(a <= speed * window)
        model.addCons(b <= server.cpu_hz * unit_s / cycles * cpu * window)
        model.addCons((1 - a - b) * cycles / ue.cpu_hz / unit_s <= tau + window)
        model.addCons(tau + window <= longest)
        local = instance.capacitance * cycles * ue.cpu_hz**2 / unit_s * (1 - a - b)
        energy = ue.max_power_w * power * tau + local
        level = levels[index % len(levels)]
        model.addCons(ue.weight_energy * energy + (1 - ue.weight_energy) * (tau + window) <= level)
        all_picks.append(picks)
        cpus.append(cpu)
    model.addCons(quicksum(cpus) <= 1)
    for side, indices in enumerate((helpers, rbs)):
        for index in indices:
            users = (pick for own in all_picks for pair, pick in own.items() if pair[side] == index)
            model.addCons(quicksum(users) <= 1)
    model.setObjective(quicksum(levels))
    return model, unit_s


def main():
    settings = *sizes(2, 5, 1, 3), "solver=exact", "matching=optimal", f"matching.gap={GAP}"
    on_one_core(*settings, "n_trials=3")  # loads the kernels
    ours_s, trials = on_one_core(*settings, "n_trials=1000")
    scip_s, differences, n_unproven = [], [], 0
    for trial in range(N_DRAWS):
        began = time.perf_counter()
        instance = nomamec.draw_instance(n_helpers=5, n_servers=1, n_rbs=3, trial=trial)
        model, unit_s = scip_model(instance)
        model.hideOutput()
        model.setParams({"limits/gap": GAP, "limits/time": LIMIT_S})
        model.optimize()
        scip_s.append(time.perf_counter() - began)
        n_unproven += model.getStatus() == "timelimit"
        differences.append(abs(model.getObjVal() * unit_s / trials.medt.iloc[trial] - 1))
    print(
        f"  SCIP: median {np.median(scip_s):.2f} s over {N_DRAWS} draws ({n_unproven} stopped "
        f"unproven at {LIMIT_S} s); optimal: {ours_s * 1e3:.2f} ms a trial, "
        f"{np.median(scip_s) / ours_s:,.0f} times as fast (target 200); "
        f"the optima agree to {max(differences):.0e}"
    )
