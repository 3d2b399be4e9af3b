"""From typed settings to the method that they describe."""

from dataclasses import asdict
from typing import Any

from adapt.neural.core.clips import Augmentation
from adapt.neural.methods.entropy import Entropy
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.methods.tuning import Tuning
from adapt.settings import EntropySettings, TuningSettings


def method_of(settings: TuningSettings | EntropySettings) -> NetworkAdapter:
    if isinstance(settings, EntropySettings):
        return Entropy(**asdict(settings))
    parts: dict[str, Any] = {
        "augmentation": Augmentation(**asdict(settings.augmentation)),
        "untranscribed": settings.untranscribed and method_of(settings.untranscribed),
    }
    return Tuning(**vars(settings) | parts)
