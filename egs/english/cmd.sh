# shellcheck shell=bash disable=SC2034
# How heavy steps run. Empty means all local cores. For a cluster, for example:
#   cmd="utils/slurm.py --config conf/slurm.conf" nj=20
cmd=${cmd:-} nj=${nj:-}
