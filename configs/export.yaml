defaults:
  - common
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: ???

hydra:
  help:
    header: Write the features and the method of a model in `run` to the folder `out`, as a frontend.
