description: NOMA's lead over TDMA and over no helpers, under imperfect SIC, helper energy and DVFS
set:
  baseline: nomamec.schemes.HelperAssisted
  matching: exhaustive
  n_ues: 2
  n_helpers: 2
  n_servers: 2
  n_rbs: 2
  n_trials: 60
grid:
  baseline.access: [noma, tdma, server_only]
paired:
  - baseline.name: [as printed, SIC -60 dB, SIC -30 dB, helper energy, DVFS, helper energy and DVFS]
    baseline.sic_residual: [0, 1e-6, 1e-3, 0, 0, 0]
    baseline.helper_energy_weight: [0, 0, 0, 1, 0, 1]
    baseline.dvfs: [false, false, false, false, true, true]
report:
  title: NOMA with helpers against its rivals, when the model changes
  lead: comparison
  x: baseline
