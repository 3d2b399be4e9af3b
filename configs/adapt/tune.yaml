_target_: adapt.neural.methods.Tuning
name: tune
rank: 8
layers: ""  # only those whose names contain this
epochs: 3
most_steps: 3000
step_seconds: 8
learning_rate: 0.002
augmentation:
  _target_: adapt.neural.methods.Augmentation
  speed: 0.1
  time_masks: 0.05
  band_masks: 0.2
least_confidence: 0.5  # of a guess, for a recording without a transcript
guess_speeds: []
untranscribed: null  # the method for speech that has no transcript at all; null is this one
