# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.
fast: true  # Whether Whisper skips most of the padding behind a short piece of speech.
guard: true  # Whether only speech is listened to, and repetition loops are cut.
beams: 5  # How many unfinished transcripts Whisper's search keeps, up to 64.
