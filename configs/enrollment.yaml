defaults:
  - command
  - source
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
writing: null
keep_speech: true
keep_writing: null
replace: false
enroll:
  supervised: true  # false ignores the transcripts

hydra:
  help:
    template: |
      adapt enroll SPEECH ... --out FOLDER

      Adapt a model to one speaker, from a folder of their recordings, a Kaldi data folder or a manifest.

        --source      a Whisper, Parakeet or CTC model, as a folder or a name on the Hugging Face Hub;
                      or the folder of a PocketSphinx or Kaldi model. By default it is that of the
                      profile, or else nvidia/parakeet-tdt-0.6b-v3
        --prior       what `adapt train` learnt for this model from many speakers
        --no-verify   also learn from audio without speech, and from transcripts that do not fit

      For a network:
        --format      profile, which is small and can grow; model, for an ordinary transformers folder;
                      peft, for an adapter; ct2, for faster-whisper; ggml, for whisper.cpp; or onnx,
                      for the apps that run Parakeet (${format})
        --profile     an earlier one, to add this speech to; without speech, it is learnt again from
                      the recordings that it keeps, perhaps by another model
        --replace     delete a profile that is in --out, with its recordings and its word list
        --words       a file of names and terms for the profile's word list, one on each line
        --writing     your documents, as a file or a folder, whose words the profile then favours;
                      it needs no speech
        --language    such as en; by default it is detected
        --teacher     a larger model, such as openai/whisper-small, to write missing transcripts
        --adapt       the method, by default the model's own; none writes the mean voice of the prior.
                      Its settings are changed as in --adapt.epochs 2
        --device      cpu or cuda; by default a GPU, if there is one
        --dtype       auto, float32, bfloat16, float16 or int8 (${dtype})
        --quantize    float32 or int8; by default float16 for ct2 and ggml, and int8 for onnx
        --no-keep-speech   leave the recordings, corrections and documents out of a profile, to pass
                           it on; --keep-writing true keeps the documents
        --no-pin-language  let a transformers folder detect the language, even if one was named

      For PocketSphinx and Kaldi:
        --adapt       mllr or map; with a prior also auto, eigen_mllr and eigenvoice_nmf; for Kaldi cmllr
        --lexicon     for the transcripts; by default the one that lies with the model
        --lm          an ARPA file, for recordings without a transcript; or --graph, Kaldi's graph folder
        --mfcc        Kaldi's mfcc.conf, if it is not in the usual places

      --cfg job lists every setting, and those of the method too.
