# A Slurm job array, with one core for each job.
defaults:
  - submitit_slurm

partition: null # null: the cluster's default
cpus_per_task: 1
mem_gb: 4
timeout_min: 60
max_num_timeout: 1 # submitit takes a late pre-emption for a time-out, so each gets one more try
array_parallelism: 256
