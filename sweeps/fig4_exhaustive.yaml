description: "Fig. 4: FS-URHSM against exhaustive search over data size, at two network sizes"
set: {n_ues: 2, n_servers: 1, weight_energy: [0.6, 0.3], n_trials: 40}
paired:
  - {n_helpers: [2, 5], n_rbs: [2, 3]}
grid:
  matching: [fs_urhsm, exhaustive]
  data_bits: [1e5, 5e5, 1e6]
report:
  title: "Fig. 4: FS-URHSM against exhaustive search"
  lead: comparison
  x: data_bits
  reference: {matching: exhaustive}
