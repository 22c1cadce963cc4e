#!/bin/bash
# A sweep on several nodes. With nomamec's environment active, and in a folder that the nodes share:
#
#     sbatch deploy/slurm.sbatch -m n_helpers=2,5,10 n_trials=1e5
#
# Options of sbatch go before the script's name, and override those below. Two minutes before the
# time limit the sweep saves and stops; submit the same command again to go on.
#
#SBATCH --job-name=nomamec
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
set -euo pipefail

# Nodes that share this cache need only load the kernels. Without a cache, each compiles its own.
python -m nomamec compile || true

n_workers=$((SLURM_JOB_NUM_NODES - 1))
((n_workers)) || exec python -m nomamec.sweep "$@" # One node needs no cluster.

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
# It holds Ray's sockets, so it must be short, and on a disk that each node has to itself.
RAY_TMPDIR=$(mktemp -d "${RAY_TMPDIR:-/tmp}/nomamec-XXXXXX")
export RAY_AUTH_TOKEN RAY_TMPDIR RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
unset RAY_ADDRESS

# No port is fixed, as other jobs may share the node.
start_node() {
    local ip
    for ip in $(hostname --ip-address) $(hostname --all-ip-addresses); do
        [[ $ip == 127.* || $ip == *:* ]] || break # The first IPv4 address that others can reach.
    done
    exec ray start --block --node-ip-address="$ip" --object-store-memory=500000000 \
        --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 "$@"
}
export -f start_node

on_workers() {
    # SLURM 22.05 to 23.11 do not hand the job's --cpus-per-task on to srun.
    exec srun --nodes="$n_workers" --ntasks="$n_workers" --exclude="$SLURMD_NODENAME" \
        --cpus-per-task="$SLURM_CPUS_PER_TASK" --export=ALL "$@"
}

# Ends this job's own processes by their ids, and so spares another job's Ray on the same node.
nodes=()
finish() {
    kill "${nodes[@]}" 2>/dev/null || true
    wait
    (on_workers rm -rf "$RAY_TMPDIR") || true
    rm -rf "$RAY_TMPDIR"
}
trap finish EXIT

# With this file in its home, the head does not look for a cloud's metadata service.
echo '{}' >"$RAY_TMPDIR/ray_bootstrap_config.yaml"
export PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} # Packages of `pip --user` stay in view,
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache} # and so do the compiled kernels.
record=$RAY_TMPDIR/ray/ray_current_cluster

# With the packages of ray[client] a head serves clients, by default on a port that another job
# may hold. Without them it refuses this option.
head_options=(--head --port=0 --include-dashboard=false)
if python -c 'import grpc' 2>/dev/null; then
    head_options+=(--ray-client-server-port=$((20000 + SLURM_JOB_ID % 10000)))
fi

# Ray gives up a node that is slow to start, as from a cold shared disk, so each has three tries.
for _ in 1 2 3; do
    HOME=$RAY_TMPDIR start_node "${head_options[@]}" \
        --num-cpus=$((SLURM_CPUS_PER_TASK - 1)) & # One is the driver's.
    nodes=($!)
    while [[ ! -s $record ]] && kill -0 $! 2>/dev/null; do sleep 1; done
    [[ ! -s $record ]] || break
done
[[ -s $record ]] || { echo "error: Ray's head did not start; its reason is above" >&2; exit 2; }
head=$(<"$record")
on_workers bash -c 'for _ in 1 2 3; do (start_node "$@") && exit; done; exit 1' bash \
    --address="$head" --num-cpus="$SLURM_CPUS_PER_TASK" &
nodes+=($!)

RAY_ADDRESS=$head python -m nomamec.sweep "$@" &
driver=$!
trap 'kill "$driver"; wait "$driver"' TERM
wait "$driver"
