# Written from adapt/settings.py, by `python -m adapt.cli.default_configs`.
guard: true  # Whether only speech is listened to, and repetition loops are cut.
