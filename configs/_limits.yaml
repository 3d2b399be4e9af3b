# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.
limits:
  megabytes: 100  # The size of one upload.
  minutes: 120  # The length of the audio in one upload, or less if it is denser than 48 kHz stereo.
  waiting: 64  # How many uploads may be under way at once.
