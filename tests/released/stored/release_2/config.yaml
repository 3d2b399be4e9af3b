seed: 0
normaliser: null
warps:
- 0.86
- 0.93
- 1.0
- 1.07
- 1.14
run: run
out: ${run}/results/${model.name}-${adapt.name}-${enroll.name}
data:
  _target_: adapt.data.KaldiCorpus
  name: kaldi
  root: corpus
  train: train
  test: few
  dev: null
  lexicon: null
  lm: null
  allow_commands: false
  tuned:
    states: 900
    gaussians: 7000
    lm_weight: 15
    word_penalty: 0
    beam: 12
features:
  extractor:
    _target_: adapt.features.Mfcc
    sample_rate: 16000
    mel_bins: 23
    cepstra: 13
    low_hz: 20
    high_hz: 0
  cmvn:
    _target_: adapt.features.Cmvn
    scope: speaker
    variance: false
    window: 600
adapt:
  training:
    voice:
      _target_: adapt.neural.methods.MeanVoice
      name: mean_voice
      epochs: 1
      step_seconds: 40
      learning_rate: 0.0001
      warm_up: 0.05
      strength: 0.8
      augmentation:
        _target_: adapt.neural.methods.Augmentation
        speed: 0.1
        channel: 0
        noise: 0
        time_masks: 0.05
        band_masks: 0.25
    _target_: adapt.neural.methods.SubspaceTraining
    learning_rate: 0.02
    weight_decay: 0.1
    prior_weight: 1.0
  _target_: adapt.neural.methods.Subspace
  ivectors:
    _target_: adapt.methods.IVectorExtractor
    size: 2
    gaussians: 2
    top: 4
    frame_weight: 0.1
    max_frames: 500
  prior_weight: 0.3
  least_confidence: null
  tuning:
    _target_: adapt.neural.methods.Tuning
    name: tune
    rank: 8
    layers: encoder.
    epochs: 3
    most_steps: 3000
    step_seconds: 8
    learning_rate: 0.003
    strength: 0.7
    augmentation:
      _target_: adapt.neural.methods.Augmentation
      speed: 0.1
      channel: 0
      noise: 0
      time_masks: 0.05
      band_masks: 0.2
    least_confidence: 0.5
    guess_speeds:
    - 0.9
    - 0.8
    untranscribed:
      _target_: adapt.neural.methods.Tuning
      epochs: 2
      learning_rate: 0.0015
      strength: ${..strength}
      rank: ${..rank}
      layers: ${..layers}
      most_steps: ${..most_steps}
      step_seconds: ${..step_seconds}
      augmentation: ${..augmentation}
      least_confidence: ${..least_confidence}
      guess_speeds: ${..guess_speeds}
      untranscribed: null
  tuning_from: 120
  name: auto
  terms:
    basis_cmllr:
      _target_: adapt.neural.speakers.BasisCmllr
      size: 12
    eigen_mllr:
      _target_: adapt.neural.speakers.EigenMllr
      size: 16
    eigenvoice:
      _target_: adapt.neural.speakers.Eigenvoices
      size: 24
      rank: 16
    nmf:
      _target_: adapt.neural.speakers.Nmf
      size: 8
    rdlt:
      _target_: adapt.neural.speakers.JointRdlt
      size: 2
      regions: 2
model:
  _target_: adapt.cli.network_models.Ctc
  name: ctc
  source: ctc
  prior: null
  language: null
learn:
  criterion: null
enroll:
  _target_: adapt.data.CrossEnrollment
  name: cross
  supervised: true
  seconds: null
  silence_weight: 0.0
  rounds: ${oc.select:adapt.enroll_rounds,1}
  utterances: 10
decode:
  _target_: adapt.search.decoder.Decoder
  lm_weight: ${data.tuned.lm_weight}
  word_penalty: ${data.tuned.word_penalty}
  beam: ${data.tuned.beam}
  max_active: 7000
  lattice_beam: null
noise:
  _target_: adapt.data.Noise
  path: null
  babble: 0
  snr: 9
  channel: null
  share: 1.0
  seed: 0
train_noise:
  _target_: adapt.data.Noise
  path: null
  babble: 0
  snr: 9
  channel: null
  share: 1.0
  seed: 0
trainer:
  _target_: lightning.pytorch.Trainer
  accelerator: auto
  devices: 1
  logger: false
logger: {}
test: true
