defaults:
  - command
  - source
  - _search
  - trainer: default
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: null
format: txt
frontend: null
sample_rate: null

hydra:
  help:
    template: |
      adapt transcribe SPEECH ...

      Print the words of recordings, of a folder of them, of a Kaldi data folder or of a manifest.
      With - as the speech, a network hears a pipe live: arecord -f cd | adapt transcribe -

        --source      a Whisper, Parakeet or CTC model, as a folder or a name on the Hugging Face Hub;
                      or the folder of a PocketSphinx or Kaldi model. By default it is that of the
                      profile, or else nvidia/parakeet-tdt-0.6b-v3
        --out         a folder that gets a file for each recording, in place of printing
        --format      txt, json, srt or vtt; or several, as in [txt,srt] (${format})
        --prior       what `adapt train` learnt for this model from many speakers

      For a network:
        --profile     a speaker's, from `adapt enroll --format profile`
        --words       a file of names and terms to favour, one on each line
        --language    such as en, or auto to detect it; by default that of the enrolment, if any
        --frontend    a folder from `adapt export` or `adapt frontend`, to clean the audio
        --sample-rate that of a pipe of bare samples, of 16 bits in one channel
        --device      cpu or cuda; by default a GPU, if there is one
        --dtype       auto, float32, bfloat16, float16 or int8 (${dtype})
        --beams       how many unfinished transcripts the search keeps, up to 64 (${beams})
        --fast        whether Whisper skips most of the padding behind short speech (${fast})
        --guard       whether only speech is listened to, and repetition loops are cut (${guard})

      For PocketSphinx and Kaldi:
        --lexicon     by default the one that lies with the model
        --lm          an ARPA file; or --graph, Kaldi's graph folder
        --mfcc        Kaldi's mfcc.conf, if it is not in the usual places

      --cfg job lists every setting.
