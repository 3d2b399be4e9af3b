defaults:
  - command
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

speech: ???
out: ???
steps: null  # vtln for fbank, and otherwise basis_cmllr
kind: mfcc
settings: {}
sample_rate: 16000
allow_commands: false

hydra:
  help:
    template: |
      adapt frontend SPEECH --out FOLDER

      Fit a frontend on a folder of recordings, whose subfolders are speakers, a Kaldi data folder or a manifest.

        --steps       any of reconstruct, vtln, mvn, cmllr, basis_cmllr, ivector_rdlt and ivectors, as in [mvn,cmllr]
        --kind        mfcc, fbank for log mel energies, or whisper for the input of a Whisper model (${kind})
        --sample-rate (${sample_rate})

      The settings of a step or of the features are added as in +settings.basis_cmllr.gaussians=128.
