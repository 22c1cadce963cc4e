#!/bin/bash
# A sweep as a job array, with a shard of the trials for each task. With nomamec's environment
# active, and in a folder that the nodes share:
#
#     job=$(sbatch --parsable --array=0-31 deploy/slurm_array.sbatch \
#         -m n_helpers=2,5,10 n_trials=1e5 output_dir=study)
#     sbatch --dependency=afterok:$job --wrap "python -m nomamec report study"
#     python -m nomamec status study
#
# Two minutes before the time limit a task saves and stops. Submit the array again, of any size,
# and it computes what is missing. To repeat just the shards that `status` names, give their total:
#
#     N_SHARDS=32 sbatch --array=5,17 deploy/slurm_array.sbatch ...
#
#SBATCH --job-name=nomamec
#SBATCH --array=0-7
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
set -euo pipefail

: "${SLURM_ARRAY_TASK_ID:?submit this file with sbatch, as a job array}"
n_shards=${N_SHARDS:-$SLURM_ARRAY_TASK_COUNT}
if [[ -z ${N_SHARDS:-} ]] && ((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1 != n_shards)); then
    echo "error: --array has gaps; give a range such as 0-7, or set N_SHARDS" >&2
    exit 2
fi
keys=("shard=$((SLURM_ARRAY_TASK_ID % n_shards))/$n_shards")
# A shard runs in one process, without Ray, unless it is told to take more.
if ((${SLURM_CPUS_PER_TASK:-1} > 1)) && [[ " $*" != *" ray.n_actors="* ]]; then
    keys+=("ray.n_actors=$SLURM_CPUS_PER_TASK")
fi

# Tasks that share a cache compile once between them. Without a cache, the sweep compiles.
python -m nomamec compile || true
exec python -m nomamec.sweep "$@" "${keys[@]}"
