# Written from adapt/settings.py, by `python -m adapt.cli.networks.default_configs`.
_target_: adapt.neural.methods.Entropy
name: suta
epochs: 10  # Passes over the speech.
most_steps: 500  # A limit on the steps, each of which takes one clip.
learning_rate: 0.00002  # Adam's.
temperature: 2.5  # The scores are divided by it.
entropy_weight: 0.3  # The share of the loss that is entropy. The rest is class confusion.
convolutions: true  # Whether the layers before the transformer change too.
