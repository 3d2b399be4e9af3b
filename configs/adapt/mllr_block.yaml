# Aubert's contrast: one block-diagonal transform, even from one utterance.
defaults: [mllr, _self_]

name: mllr_block
form: block
classes: 1
frames_per_parameter: 4
