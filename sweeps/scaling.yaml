description: Time for one trial of FS-URHSM and of the optimal search to within 1%, from 2 to 32 UEs
set: {solver: exact, matching.gap: 0.01, matching.time_limit_s: 10}
grid:
  matching: [fs_urhsm, optimal]
paired:
  - n_ues: [2, 4, 8, 16, 32]
    n_helpers: [3, 6, 12, 24, 48]
    n_servers: [2, 2, 3, 4, 8]
    n_rbs: [3, 5, 10, 20, 40]
    # Many quick trials also thin out the first one's cost of loading the kernels.
    n_trials: [2000, 500, 100, 20, 6]
report:
  title: Time for one trial as the network grows
  metric: wall_s
