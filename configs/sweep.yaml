# What `train` and `evaluate` do under -m.
hydra:
  job:
    name: adapt  # in Slurm's queue
  sweep:
    subdir: .jobs-${now:%Y%m%d%H%M%S%f}/${hydra.job.num}
  callbacks:
    summary:
      _target_: adapt.cli.sweeps.Summary
