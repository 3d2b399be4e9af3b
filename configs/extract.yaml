defaults:
  - command
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

frontend: ???
speech: ???
out: ???
what: features
format: ark
per: speaker
allow_commands: false

hydra:
  help:
    template: |
      adapt extract SPEECH --frontend FOLDER --out FOLDER

      Run a frontend over a folder of recordings, whose subfolders are speakers, or a Kaldi data folder.

        --what        features, transforms or ivectors (${what})
        --format      ark, for Kaldi's ark and scp, or npy (${format})
        --per         speaker or utterance: what is adapted to (${per})

      --cfg job lists every setting.
