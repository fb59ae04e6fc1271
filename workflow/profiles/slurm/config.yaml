# snakemake --profile workflow/profiles/slurm
executor: slurm
jobs: 100
# Without it, the login node's cores would cap every job's threads.
cores: 1600
local-cores: 2
# A retry gets twice the memory and more time, and resumes from the job's checkpoint.
retries: 2
# SLURM starts a preempted job again by itself, which uses up no retry.
slurm-requeue: true
latency-wait: 60
keep-going: true
rerun-incomplete: true
# squeue needs no accounting database.
slurm-status-command: squeue
default-resources:
  mem_mb: 2000
  runtime: 30m
  # slurm_account: my-account
  # slurm_partition: my-partition
