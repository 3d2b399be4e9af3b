"""The gains by which Sphinx suppresses noise: a recursion over frames in each mel channel.

It follows Kim and Stern's power-normalised cepstral coefficients, with PocketSphinx's constants.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline

_SMOOTHING, _RISING, _FALLING = 0.7, 0.995, 0.5  # the weights of the past
_PEAK_DECAY, _MASKED = 0.85, 0.2
_MOST_GAIN = 20.0


@compiled
def suppression_gains(energies: np.ndarray) -> np.ndarray:
    """(T, bins), of mel energies (T, bins) of 16-bit samples."""
    gains = np.empty_like(energies)
    for channel in range(energies.shape[1] if len(energies) else 0):
        power = np.float64(energies[0, channel])
        noise = floor = power / _MOST_GAIN
        peak = 0.0
        for time in range(len(energies)):
            power = _SMOOTHING * power + (1 - _SMOOTHING) * energies[time, channel]
            noise = _lower_envelope(noise, power)
            signal = max(power - noise, 1.0)
            floor, peak = _lower_envelope(floor, signal), peak * _PEAK_DECAY
            heard = max(_MASKED * peak if signal < _PEAK_DECAY * peak else signal, floor)
            peak = max(peak, signal)
            gain = heard / power if heard < _MOST_GAIN * power else _MOST_GAIN
            gains[time, channel] = max(gain, 1 / _MOST_GAIN)
    return gains


@compiled_inline
def _lower_envelope(envelope: float, value: float) -> float:
    past = _RISING if value >= envelope else _FALLING
    return past * envelope + (1 - past) * value
