description: The schemes at their proven optima, under the paper's channel and five standard ones
set: {n_ues: 2, n_helpers: 2, n_servers: 2, n_rbs: 2, solver: exact, matching: exhaustive, n_trials: 200}
grid:
  baseline: [noma_helper, fdma_helper, tdma_helper, tdma_overlap, fdma_no_helper, noma_no_helper]
paired:
  # The indoor law holds for links of up to 150 m.
  - scenario.channel: [paper, uma, umi, inh, macro, pico]
    scenario.radius_m: [500, 500, 500, 75, 500, 500]
report:
  title: The schemes under standard channels
  lead: comparison
  x: scenario.channel
