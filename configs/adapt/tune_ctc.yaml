# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.
_target_: adapt.neural.methods.Tuning
name: tune_ctc
rank: 8  # Of each layer's change.
layers: ""  # Only layers whose names contain this are changed. The empty text means all.
epochs: 3  # Passes over the speech. Left empty, it follows from the amount of speech.
most_steps: 3000  # A limit on the steps after the first pass.
step_seconds: 8  # The audio in one step.
learning_rate: 0.002  # Adam's, at the start. Left empty, it follows from the amount of speech.
strength: 0.7  # The share of the learnt change that is kept.
tolerance: 0.0  # From 0 to 1, how little a token counts that the model finds very unlikely.
augmentation:  # How the speech is varied.
  _target_: adapt.neural.methods.Augmentation
  speed: 0  # A clip is played up to this share faster or slower.
  channel: 0  # In dB, how far the gain of a simulated microphone deviates over the frequencies.
  noise: 0  # The share of the clips that get coloured noise.
  time_masks: 0.05  # About this share of the frames is hidden.
  band_masks: 0.1  # Up to this share of the features is hidden.
least_confidence: 0.8  # That which a guess needs, to stand in for a missing transcript.
guess_speeds: []  # Speeds at which such a recording is also recognised, for a surer guess.
untranscribed:  # The method for speech with no transcript at all. Left empty, it is this one.
  _target_: adapt.neural.methods.Entropy
  name: suta
  epochs: 10  # Passes over the speech.
  most_steps: 40  # A limit on the steps, each of which takes one clip.
  learning_rate: 0.00002  # Adam's.
  temperature: 2.5  # The scores are divided by it.
  entropy_weight: 0.3  # The share of the loss that is entropy. The rest is class confusion.
  convolutions: true  # Whether the layers before the transformer change too.
