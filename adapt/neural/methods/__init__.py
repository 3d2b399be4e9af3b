"""Methods that adapt a network. Configs name them as `adapt.neural.methods.Tuning` and so on.

Those of priors are imported when they are asked for, since they stand on Gaussian mixtures.
"""

from adapt.lazy import lazy_names

__getattr__ = lazy_names(
    {
        "adapt.neural.core.clips": "Augmentation",
        f"{__name__}.entropy": "Entropy",
        f"{__name__}.map": "Map",
        f"{__name__}.mean_voice": "MeanVoice",
        f"{__name__}.subspace": "Subspace SubspaceTraining",
        f"{__name__}.tuning": "Tuning",
    }
)
