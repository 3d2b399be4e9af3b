defaults:
  - command
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

source: ???
speech: ???
out: ???
lexicon: null
mfcc: null
textgrids: false
verify: true
allow_commands: false

hydra:
  help:
    template: |
      Align `speech` to its transcripts with the PocketSphinx, Kaldi or Montreal Forced Aligner
      model in `source`.
      The folder `out` gets words.ctm and phones.ctm, and for Kaldi ali.ark and ali.scp.

      speech     a plain folder, a Kaldi data folder or a manifest
      lexicon    by default the one that lies with the model
      mfcc       Kaldi's mfcc.conf, if it is not in the usual places
      textgrids  whether each recording also gets a TextGrid, for Praat
      verify     whether transcripts that do not fit their audio are named, which takes longer

      $CONFIG
