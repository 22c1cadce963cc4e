description: "Fig. 6: each UE's EDT when the largest is minimised, and when the sum is"
set: {n_ues: 4, n_helpers: 4, n_servers: 4, n_rbs: 4, data_bits: 1e6, weight_energy: 0.5, n_trials: 50}
grid:
  objective: [max, sum]
report:
  title: "Fig. 6: fairness among the UEs"
  lead: fairness
