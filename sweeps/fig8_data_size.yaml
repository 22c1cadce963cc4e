description: "Fig. 8: mEDT over data size, for all schemes"
set: {n_ues: 2, n_helpers: 2, n_servers: 2, n_rbs: 2, weight_energy: 0.5, n_trials: 50}
grid:
  baseline: [noma_helper, fdma_helper, tdma_helper, tdma_overlap, fdma_no_helper, noma_no_helper]
  data_bits: [2e5, 4e5, 6e5, 8e5, 1e6]
report:
  title: "Fig. 8: mEDT over data size"
