# Ray's cluster launcher, for machines that you reach by SSH and that have the same Python 3.11 to
# 3.13 with venv, and rsync. Put in their names, your user and your key, then, from the
# project's root:
#
#     ray get-auth-token --generate    # once; `ray up` hands the token to the nodes
#     ray up --no-restart deploy/launcher.yaml
#     ray exec deploy/launcher.yaml \
#         '~/nomamec-venv/bin/python -m nomamec.sweep -m n_helpers=2,5,10 ray.address=auto'
#     ray rsync-down deploy/launcher.yaml '~/outputs/' outputs/
#
# For a cloud, replace `provider`, and add its `available_node_types` and `head_node_type`.
cluster_name: nomamec

provider:
  type: local
  head_ip: HEAD
  worker_ips: [WORKER_1, WORKER_2]

auth:
  ssh_user: USER
  # The head gets a copy, with which it sets up the workers. So make a key for this cluster alone,
  # with no passphrase, and authorise it on every machine.
  ssh_private_key: ~/.ssh/nomamec_cluster

file_mounts:
  ~/nomamec-source: .
rsync_exclude: [.git, .venv, outputs, __pycache__]

setup_commands:
  - python3 -m venv ~/nomamec-venv
  - cd ~/nomamec-source && ~/nomamec-venv/bin/pip install --constraint constraints.txt ".[cluster]"
  - ~/nomamec-venv/bin/python -m nomamec compile
  # `ray down` calls `ray` on the nodes. One that is there already is left as it is.
  - >-
    command -v ray || test -e ~/.local/bin/ray || test -L ~/.local/bin/ray ||
    (mkdir -p ~/.local/bin && ln -s ~/nomamec-venv/bin/ray ~/.local/bin/ray)

# The launcher's own start commands would first end every Ray on a machine, which others may share.
head_start_ray_commands:
  - >-
    ~/nomamec-venv/bin/ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ~/nomamec-venv/bin/ray start --address=$RAY_HEAD_IP:6379
