description: "Fig. 3: IPCA against AO over the helpers' CPU frequency"
set: {n_ues: 2, n_helpers: 2, n_servers: 2, n_rbs: 2, weight_energy: 0.5, n_trials: 50}
paired:
  # One iteration keeps AO's equal division of the CPU.
  - {solver: [ipca, ao, ao], solver.max_iterations: [100, 100, 1]}
grid:
  # The solvers can differ only where UEs share a server, which FS-URHSM mostly avoids.
  matching: [random, fs_urhsm]
  data_bits: [1e5, 2e5]
  scenario.helper_cpu_hz: [5e9, 10e9, 15e9, 20e9]
report:
  title: "Fig. 3: IPCA against alternating optimisation"
  lead: comparison
  by: [solver, solver.max_iterations, data_bits]
  reference: {solver: ipca}
