defaults:
  - common
  - sweep
  - _self_
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  help:
    header: |
      adapt evaluate [-m] [--KEY VALUE ...]

      Recognise --data.test with a model from --run, and write hyp.txt and results.json to --out.
      With -m, values such as --adapt cmllr,eigen_mllr make a sweep.
