# A mean voice for several corpora together, in many rooms and through many microphones.
defaults:
  - /adapt/mean_voice@_here_
  - _self_

name: pooled_voice
epochs: 2
speaker_seconds: 60  # of each speaker's speech; with null, all of it
augmentation:
  channel: 3
  rooms: 0.2  # the share of the voices that is heard in a simulated room
  band_masks: 0.15
