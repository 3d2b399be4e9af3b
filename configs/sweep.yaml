# What `train` and `evaluate` do under -m.
hydra:
  sweep:
    subdir: .jobs-${now:%Y%m%d%H%M%S%f}/${hydra.job.num}
  callbacks:
    summary:
      _target_: adapt.cli.sweeps.Summary
