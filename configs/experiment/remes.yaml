# @package _global_
# Table 2 of Remes, Palomäki and Kurimo. Babble at 9 dB stands for their far microphone.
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
      adapt: none,reconstruct,cmllr,reconstruct_then_cmllr,reconstruct_with_cmllr
      noise.share: 0,1
