# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.
_target_: adapt.neural.methods.Tuning
name: tune
rank: 8  # Of each layer's change.
layers: "encoder."  # Only layers whose names contain this are changed. The empty text means all.
epochs: null  # Passes over the speech. Left empty, it follows from the amount of speech.
most_steps: 3000  # A limit on the steps after the first pass.
step_seconds: 8  # The audio in one step.
learning_rate: null  # Adam's, at the start. Left empty, it follows from the amount of speech.
strength: 0.7  # The share of the learnt change that is kept.
tolerance: 0.3  # From 0 to 1, how little a token counts that the model finds very unlikely.
augmentation:  # How the speech is varied.
  _target_: adapt.neural.methods.Augmentation
  speed: 0.1  # A clip is played up to this share faster or slower.
  channel: 0  # In dB, how far the gain of a simulated microphone deviates over the frequencies.
  noise: 0  # The share of the clips that get coloured noise.
  time_masks: 0.05  # About this share of the frames is hidden.
  band_masks: 0.2  # Up to this share of the features is hidden.
least_confidence: 0.5  # That which a guess needs, to stand in for a missing transcript.
guess_speeds: [0.9, 0.8]  # Speeds at which such a recording is also recognised, for a surer guess.
untranscribed:  # The method for speech with no transcript at all. Left empty, it is this one.
  _target_: adapt.neural.methods.Tuning
  rank: ${..rank}
  layers: ${..layers}
  epochs: 2
  most_steps: ${..most_steps}
  step_seconds: ${..step_seconds}
  learning_rate: 0.0015
  strength: ${..strength}
  tolerance: 0.0
  augmentation: ${..augmentation}
  least_confidence: ${..least_confidence}
  guess_speeds: ${..guess_speeds}
  untranscribed: null
