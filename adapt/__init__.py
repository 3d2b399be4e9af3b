"""Speaker and noise adaptation for speech recognition in PyTorch.

`load` gives a `Model`, which enrols a speaker into a `Profile`, transcribes, and exports itself.
"""

import random
import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from adapt.errors import AdaptError, require_network_libraries
from adapt.progress import Cancelled, Progress
from adapt.settings import AugmentationSettings, Decoding, EntropySettings, TuningSettings

if TYPE_CHECKING:
    from adapt.api.attachment import attach as attach
    from adapt.api.model import Model as Model
    from adapt.api.model import load as load
    from adapt.api.profile import Profile as Profile
    from adapt.api.stream import Stream as Stream
    from adapt.api.stream import Update as Update
    from adapt.api.transcript import Segment as Segment
    from adapt.api.transcript import Transcript as Transcript
    from adapt.api.transcript import Word as Word
    from adapt.api.verdict import Verdict as Verdict
    from adapt.frontend import Frontend

# Without the names below, since `import *` must not need the extra `neural`.
__all__ = [
    "AdaptError",
    "AugmentationSettings",
    "Cancelled",
    "Decoding",
    "EntropySettings",
    "Frontend",
    "Progress",
    "TuningSettings",
]
_OF_THE_API = {
    "attach": "attachment",
    "load": "model",
    "Model": "model",
    "Profile": "profile",
    "Segment": "transcript",
    "Stream": "stream",
    "Transcript": "transcript",
    "Update": "stream",
    "Verdict": "verdict",
    "Word": "transcript",
}


def __getattr__(name: str) -> Any:
    """Torch loads only once it is needed, so the commands' `--help` stays quick."""
    if name in _OF_THE_API:
        require_network_libraries(f"adapt.{name}")
        return getattr(_imported(f"adapt.api.{_OF_THE_API[name]}"), name)
    if name == "Frontend":
        return import_module("adapt.frontend").Frontend
    raise AttributeError(f"module 'adapt' has no attribute {name!r}")


def _imported(module: str) -> ModuleType:
    """A library that transformers imports draws a random number, which is the caller's."""
    if module not in sys.modules:
        state = random.getstate()
        import_module(module)
        random.setstate(state)
    return import_module(module)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_OF_THE_API})
