# For CTC models. The keys are those of `tune`.
defaults:
  - suta@untranscribed
  - _self_

_target_: adapt.neural.methods.Tuning
name: tune_ctc
rank: 8
layers: ""
epochs: 3
most_steps: 3000
step_seconds: 8
learning_rate: 0.002
strength: 0.7
augmentation:
  _target_: adapt.neural.methods.Augmentation
  speed: 0  # Any other would make the convolutions run again in every epoch.
  channel: 0
  noise: 0
  time_masks: 0.05
  band_masks: 0.1
least_confidence: 0.8
guess_speeds: []
untranscribed:
  most_steps: 40
