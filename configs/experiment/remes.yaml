# @package _global_
# Table 2 of Remes, Palomäki and Kurimo. Babble at 9 dB stands for their far microphone.
# The last row has the learnt mask, and the others theirs.
# Add noise.path=FOLDER noise.babble=0 for recorded noise.
defaults:
  - override /model: tri

noise:
  babble: 8
  snr: 9
hydra:
  mode: MULTIRUN
  sweep:
    dir: ${run}/sweeps/remes
  sweeper:
    params:
      adapt: none,reconstruct_by_pauses,cmllr,reconstruct_by_pauses_then_cmllr,reconstruct_by_pauses_with_cmllr,reconstruct
      noise.share: 0,1
