defaults:
  - command
  - source
  - _help
  - adapt: mllr
  - enroll: speaker
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

format: model
verify: true
quantize: null
pin_language: true
teacher: null
keep_speech: true
replace: false
enroll:
  supervised: true  # false ignores the transcripts

hydra:
  help:
    template: |
      Adapt the model in `source` to one speaker, and write it to the folder `out`.

      source    a Whisper or CTC model, as a folder or a name on the Hugging Face Hub; or the
                folder of a PocketSphinx or Kaldi model
      speech    the speaker's recordings: a plain folder, a Kaldi data folder or a manifest
      prior     what adapt-train learnt for this model from many speakers
      verify    whether audio without speech, and transcripts that do not fit, are left out

      For a network:
      adapt     tune for Whisper and tune_ctc for CTC; none writes the mean voice of the prior.
                `adapt-enroll adapt=tune --cfg job` lists a method's settings.
      language  such as en; by default it is detected
      format    profile, which is small and can grow; model, for an ordinary transformers
                folder; peft, for an adapter; ct2, for faster-whisper; or ggml, for whisper.cpp
      quantize  for ct2 and ggml: float32, int8 or, by default, float16
      profile   an earlier one, to add this speech to; without `speech`, it is learnt again
                from the recordings that it keeps, perhaps by another model
      replace   whether a profile in `out` is deleted, with its recordings and its word list
      words     a file of names and terms for the profile's word list, one on each line
      teacher   a larger model, such as openai/whisper-small, to write missing transcripts
      dtype     auto, float32, bfloat16 or float16
      pin_language  whether a transformers folder uses the enrolment's language by default
      keep_speech  whether a profile holds the recordings, from which it grows

      The settings of tune, for Whisper:
      ${hydra.help.footer}
      For PocketSphinx and Kaldi:
      adapt     mllr or map; with a prior also auto, eigen_mllr and eigenvoice_nmf; for Kaldi also cmllr
      lexicon   for the transcripts; by default the one that lies with the model
      lm        an ARPA file, for recordings without a transcript
      graph     Kaldi's graph folder, likewise
      mfcc      Kaldi's mfcc.conf, if it is not in the usual places

      $CONFIG
