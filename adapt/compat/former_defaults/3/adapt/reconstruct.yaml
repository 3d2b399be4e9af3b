_target_: adapt.methods.Reconstruction
name: reconstruct
clusters: 32
mask: estimated  # or oracle, which knows the noise that was added
threshold: 4.5  # dB above the tracked noise
oracle_threshold: 0  # dB of speech over noise
clean_snr: 30  # dB; noise further under the loud frames masks nothing
softness: 0  # dB; above 0 the mask passes gradients
sweeps: 3
mask_smoothing: 1  # frames to either side; the papers have 0 for both
smoothing: 4
detector:
  _target_: adapt.methods.SpeechDetector
  gaussians: 24
  insertion_penalty: 20
  speech_bias: 2
