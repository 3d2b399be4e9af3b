seed: 0
warps:
- 1.0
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
model:
  name: sat
  stages:
  - mono
  - tri
  - lda_mllt
  - sat
  frames_per_gaussian: 20
  variance_smoothing: 20
  mono:
    _target_: adapt.recipes.stages.Monophones
    speech_states: 3
    silence_states: 5
    frames: 250000
    gaussians: 30
    iterations: 18
    realign:
    - 1
    - 2
    - 3
    - 4
    - 5
    - 6
    - 8
    - 10
    - 13
    - 16
    frames_per_gaussian: ${model.frames_per_gaussian}
    variance_smoothing: ${model.variance_smoothing}
  states: 20
  gaussians: 30
  frames_per_state: 100
  tri:
    _target_: adapt.recipes.stages.Triphones
    states: ${model.states}
    gaussians: ${model.gaussians}
    frames_per_state: ${model.frames_per_state}
    frames_per_gaussian: ${model.frames_per_gaussian}
    variance_smoothing: ${model.variance_smoothing}
    iterations: 10
    realign:
    - 3
    - 8
  lda_mllt:
    _target_: adapt.recipes.stages.LdaMllt
    states: ${model.states}
    gaussians: ${model.gaussians}
    frames_per_state: ${model.frames_per_state}
    frames_per_gaussian: ${model.frames_per_gaussian}
    variance_smoothing: ${model.variance_smoothing}
    context: 4
    dimension: 6
    iterations: 13
    realign:
    - 6
    - 11
    mllt:
    - 1
    - 3
    - 5
  speaker_adaptive: true
  sat:
    _target_: adapt.recipes.stages.Sat
    states: ${model.states}
    gaussians: ${model.gaussians}
    frames_per_state: ${model.frames_per_state}
    frames_per_gaussian: ${model.frames_per_gaussian}
    variance_smoothing: ${model.variance_smoothing}
    iterations: 16
    realign:
    - 5
    - 12
    cmllr:
    - 3
    - 7
adapt:
  _target_: adapt.methods.Eigenvoices
  name: eigenvoice
  size: 2
  prior_weight: 10
  map_frames: 3
  refinements: 3
  basis_frames: 150
  iterations: 2
learn:
  _target_: adapt.recipes.episodes.Learning
  criterion: mpe
  utterances: 1
  targets: 4
  episodes: 4
  epochs: 1
  learning_rate: 0.005
  weight_decay: 0
  acoustic_scale: 0.03
  boost: 0.5
  lm_weight: 20.0
  beam: 10
  lattice_beam: 8
  links: 25
enroll:
  _target_: adapt.data.SpeakerEnrollment
  name: speaker
  supervised: false
  seconds: null
  silence_weight: 0.0
  rounds: ${oc.select:adapt.enroll_rounds,1}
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
