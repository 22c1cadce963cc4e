description: "Fig. 2: IPCA's objective by iteration, for several data sizes and weights"
set: {n_ues: 2, n_helpers: 2, n_servers: 2, n_rbs: 2, n_trials: 100}
grid:
  # FS-URHSM mostly ends with a server for each UE. On its way, IPCA also meets shared servers.
  matching: [fs_urhsm, random]
  data_bits: [1e5, 2e5]
  weight_energy: [0.2, 0.5, 0.8]
report:
  title: "Fig. 2: convergence of IPCA"
  lead: convergence
  x: weight_energy
  by: data_bits
