_target_: adapt.neural.methods.MeanVoice
name: mean_voice
epochs: 3
step_seconds: 40
learning_rate: 0.0001
warm_up: 0.05
strength: 0.8  # the share of the learnt change that is kept; another needs no new training
augmentation:
  _target_: adapt.neural.methods.Augmentation
  speed: 0.1
  channel: 0  # dB
  noise: 0  # the share of the speech that gets coloured noise
  time_masks: 0.05
  band_masks: 0.25
