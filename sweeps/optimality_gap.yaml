description: FS-URHSM against the proven lower bound, from 2 to 100 UEs
set: {solver: exact, matching.time_limit_s: 3, n_trials: 20}
grid:
  matching: [fs_urhsm, optimal]
paired:
  - n_ues: [2, 4, 6, 10, 15, 20, 50, 100]
    n_helpers: [3, 6, 9, 15, 22, 30, 60, 120]
    n_servers: [2, 2, 3, 3, 4, 4, 10, 20]
    n_rbs: [3, 5, 8, 12, 19, 25, 50, 100]
report:
  title: FS-URHSM against the optimum
  lead: gap
  reference: {matching: optimal}
