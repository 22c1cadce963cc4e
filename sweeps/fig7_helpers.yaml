description: "Fig. 7: mEDT over the number of helpers, for all schemes"
set: {n_ues: 2, n_servers: 2, n_rbs: 2, data_bits: 5e5, weight_energy: 0.5, n_trials: 60}
grid:
  baseline: [noma_helper, fdma_helper, tdma_helper, tdma_overlap, fdma_no_helper, noma_no_helper]
  n_helpers: [2, 4, 6, 8, 10]
report:
  title: "Fig. 7: mEDT over the number of helpers"
