defaults:
  - common
  - sweep
  - _self_
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

test: true

hydra:
  help:
    header: |
      adapt train [-m] [--KEY VALUE ...]

      Train the stages that --run lacks, then print the unadapted and the adapted word error rate.
      With -m, values such as --adapt cmllr,eigen_mllr make a sweep.
