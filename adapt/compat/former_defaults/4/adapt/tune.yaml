# For Whisper.
_target_: adapt.neural.methods.Tuning
name: tune
rank: 8
layers: encoder.  # those whose names contain this; "" adds the decoder, which also learns words
epochs: 3
most_steps: 3000
step_seconds: 8
learning_rate: 0.003
strength: 0.7  # the share of the learnt change that is kept
augmentation:
  _target_: adapt.neural.methods.Augmentation
  speed: 0.1
  channel: 0
  noise: 0
  time_masks: 0.05
  band_masks: 0.2
least_confidence: 0.5  # of a guess, for a recording without a transcript
guess_speeds: [0.9, 0.8]

# The method for speech that has no transcript at all. With null, it is the one above.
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
