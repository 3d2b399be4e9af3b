defaults:
  - command
  - source
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

format: txt
fast: true
guard: true
beams: null
frontend: null

hydra:
  help:
    template: |
      Recognise `speech` with the model in `source`, and write a file for each recording to `out`.

      source    a Whisper or CTC model, as a folder or a name on the Hugging Face Hub; or the
                folder of a PocketSphinx or Kaldi model
      speech    a recording, a folder of them, a Kaldi data folder or a manifest
      format    txt, json, srt or vtt; or several, as in [txt,srt]
      prior     what adapt-train learnt for this model; its mean voice is used
      frontend  for a network: a folder from adapt-export or adapt-frontend, to clean the audio

      For Whisper:
      language  such as en, or auto to detect it; by default that of the enrolment, if any
      fast      whether an adapted model skips most of the padding of a short recording
      guard     whether repetition loops are cut, and silence gives no words
      beams     how many transcripts the search keeps; by default 5 if adapted, and otherwise 1

      For PocketSphinx and Kaldi:
      lexicon   by default the one that lies with the model
      lm        an ARPA file; or `graph`, Kaldi's graph folder
      mfcc      Kaldi's mfcc.conf, if it is not in the usual places

      $CONFIG
