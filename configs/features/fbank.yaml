extractor:
  _target_: adapt.features.Fbank
  sample_rate: 16000
  mel_bins: 23
  low_hz: 20
  high_hz: 0
cmvn:
  _target_: adapt.features.Cmvn
  scope: speaker
  variance: false
  window: 600
