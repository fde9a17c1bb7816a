# A Slurm job array, with one GPU for each job.
defaults:
  - slurm

gpus_per_node: 1
cpus_per_task: 2
mem_gb: 16
