# Workers as Slurm jobs. For another queue system, change the kind to pbs, sge or lsf.
# `chunkmorph plan` shows the job script. Inputs, outputs and scratch must be on a shared file system.
version: 1
cluster:
  kind: slurm
  jobs: 2              # or {min: 0, max: 50}, to follow the work
  cores: 1             # of each job
  memory: 2GiB         # of each job
  walltime: "02:00:00" # a job that ends is replaced
  # interface: ib0     # needed once workers run on other nodes: without it, all binds to 127.0.0.1
  # queue: normal
  # account: my-project
  # logs: logs
  # directives: [--qos=long]
  # prologue: [module load python]
  # tls: {ca: ca.pem, certificate: me.pem, key: me.key}   # else Dask trusts whoever can connect
