_target_: adapt.data.Noise
path: null  # a recording of noise, or a folder of them
babble: 0  # how many training speakers talk in the background
snr: 9  # dB on active speech; a list is drawn from
channel: null  # an impulse response, or `telephone`
share: 1.0  # of the utterances
seed: 0
