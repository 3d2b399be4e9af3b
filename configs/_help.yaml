# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.
hydra:
  help:
    header: |
      fast      Whether Whisper skips most of the padding behind a short piece of speech.
      guard     Whether only speech is listened to, and repetition loops are cut.
      beams     How many unfinished transcripts Whisper's search keeps, up to 64.
    footer: |
      adapt.rank=8
          Of each layer's change.
      adapt.layers="encoder."
          Only layers whose names contain this are changed. The empty text means all.
      adapt.epochs=null
          Passes over the speech. Left empty, it follows from the amount of speech.
      adapt.most_steps=3000
          A limit on the steps after the first pass.
      adapt.step_seconds=8
          The audio in one step.
      adapt.learning_rate=null
          Adam's, at the start. Left empty, it follows from the amount of speech.
      adapt.strength=0.7
          The share of the learnt change that is kept.
      adapt.tolerance=0.3
          From 0 to 1, how little a token counts that the model finds very unlikely.
      adapt.least_confidence=0.5
          That which a guess needs, to stand in for a missing transcript.
      adapt.guess_speeds=[0.9, 0.8]
          Speeds at which such a recording is also recognised, for a surer guess.
