defaults:
  - command
  - adapt: mllr
  - enroll: speaker
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

source: ???
speech: ???
out: ???
lexicon: null
prior: null
lm: null
graph: null
mfcc: null
allow_commands: false
enroll:
  supervised: true  # false ignores the transcripts
decode:
  _target_: adapt.search.Decoder
  lm_weight: 12
  beam: 13
  max_active: 7000

hydra:
  help:
    template: |
      Adapt the PocketSphinx or Kaldi model in `source` to one speaker, and write it to `out`.

      speech   the speaker's recordings: a plain folder, a Kaldi data folder or a manifest
      lexicon  for their transcripts; by default the one that lies with the model
      adapt    mllr or map; with a prior also auto, eigen_mllr and eigenvoice_nmf; for Kaldi also cmllr
      prior    what adapt-train learnt for this model from many speakers
      lm       an ARPA file, for recordings without a transcript
      graph    Kaldi's graph folder, likewise
      mfcc     Kaldi's mfcc.conf, if it is not in the usual places

      $CONFIG
