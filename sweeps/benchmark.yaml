description: Every search against the proven bound on a fixed set, from 4 to 100 UEs
# Papers cite these instances, and a test pins them: a different set needs a different name.
set: {solver: exact, seed: 2026, matching.gap: 1e-3, matching.stop_after_s: 30}
grid:
  objective: [max, sum]
  matching: [random, strongest, gale_shapley, greedy, fs_urhsm, annealing, genetic, optimal]
paired:
  - n_ues: [4, 6, 10, 20, 40, 100]
    n_helpers: [6, 9, 15, 30, 48, 120]
    n_servers: [2, 3, 3, 4, 8, 20]
    n_rbs: [5, 8, 12, 25, 40, 100]
    n_trials: [20, 10, 5, 3, 2, 2]
    matching.time_limit_s: [2, 2, 2, 3, 5, 20]
report:
  title: The searches against the proven bound
  lead: gap
  reference: {matching: optimal}
