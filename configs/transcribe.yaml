defaults:
  - command
  - source
  - _search
  - _help
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

format: txt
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

      For Whisper and CTC models:
      profile   a speaker's, from adapt-enroll format=profile
      words     a file of names and terms to favour, one on each line
      language  such as en, or auto to detect it; by default that of the enrolment, if any
      frontend  a folder from adapt-export or adapt-frontend, to clean the audio
      dtype     auto, float32, bfloat16 or float16
      ${hydra.help.header}
      For PocketSphinx and Kaldi:
      lexicon   by default the one that lies with the model
      lm        an ARPA file; or `graph`, Kaldi's graph folder
      mfcc      Kaldi's mfcc.conf, if it is not in the usual places

      $CONFIG
