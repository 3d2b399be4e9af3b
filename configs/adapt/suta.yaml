# The recipe of Lin, Li and Lee, for enroll=utterance.
_target_: adapt.neural.methods.Entropy
name: suta
epochs: 10
most_steps: 500
learning_rate: 0.00002
temperature: 2.5
entropy_weight: 0.3  # The rest is on class confusion.
convolutions: true
