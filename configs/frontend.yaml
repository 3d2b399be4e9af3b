defaults:
  - command
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

speech: ???
out: ???
steps: [basis_cmllr]
kind: mfcc
settings: {}
sample_rate: 16000
allow_commands: false

hydra:
  help:
    template: |
      Fit a frontend on the recordings in `speech`, and write it to the folder `out`.

      speech    a folder of recordings, whose subfolders are speakers, or a Kaldi data folder
      steps     any of reconstruct, mvn, cmllr, basis_cmllr, ivector_rdlt and ivectors
      kind      mfcc, or whisper for the input of a Whisper model
      settings  of a step or of the features, as in +settings.basis_cmllr.gaussians=128

      $CONFIG
