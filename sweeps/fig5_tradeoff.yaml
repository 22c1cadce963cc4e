description: "Fig. 5: energy against delay as the weight of energy goes from 0 to 1, for all schemes"
set: {n_ues: 2, n_helpers: 2, n_servers: 2, n_rbs: 2, data_bits: 1e5, n_trials: 40}
grid:
  baseline: [noma_helper, fdma_helper, tdma_helper, tdma_overlap, fdma_no_helper, noma_no_helper]
  # Spaced to cover the curve, which bends near 0.4 and whose long delays all lie close to 1.
  weight_energy: [0, 0.2, 0.3, 0.4, 0.5, 0.9, 0.999, 0.99999, 1]
report:
  title: "Fig. 5: the trade-off between energy and delay"
  lead: tradeoff
