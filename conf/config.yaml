# The defaults of a sweep. Their types are in nomamec/config/schema.py, and
# docs/configuration.md explains them. A group's file names a class, whose fields are that
# group's keys and hold their defaults: `python -m nomamec.sweep --cfg job` shows them all.
defaults:
  - scenario: paper
  - solver: ipca
  - matching: fs_urhsm
  - baseline: noma_helper
  - _self_

n_ues: 2
n_helpers: ${n_ues}
n_servers: 2
n_rbs: ${n_ues}
data_bits: 5e5  # one number, or a list with one for each UE
weight_energy: 0.5  # likewise
objective: max
seed: 0

n_trials: null  # 100, or 1 for an instance file
target_ci: null  # stop a point once its 95% interval is within this fraction of its mean
min_trials: 30  # with target_ci

output_dir: null  # under outputs/, named after the command
shard: null  # I/N: take part I, from 0, of N of every point's trials
parallel: auto
ray:
  address: null  # RAY_ADDRESS if that is set, or else an embedded Ray
  n_actors: null  # every usable CPU
  wait_s: 120  # for a cluster that has no free CPU
fail_fast: false
trial_timeout_s: null

hydra:
  job:
    name: nomamec
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
