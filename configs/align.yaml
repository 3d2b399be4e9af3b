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
      adapt align SPEECH --source MODEL --out FOLDER

      Align a plain folder, a Kaldi data folder or a manifest to its transcripts. The folder gets
      words.ctm and phones.ctm, and for Kaldi ali.ark and ali.scp.

        --source      a PocketSphinx, Kaldi or Montreal Forced Aligner model
        --lexicon     by default the one that lies with the model
        --mfcc        Kaldi's mfcc.conf, if it is not in the usual places
        --textgrids   also write a TextGrid for each recording, for Praat
        --no-verify   do not name the transcripts that do not fit their audio, which is quicker

      --cfg job lists every setting.
