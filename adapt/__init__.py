"""Speaker and noise adaptation for speech recognition in PyTorch."""

from typing import TYPE_CHECKING, Any

from adapt.compat import moved_modules
from adapt.errors import require_network_libraries

if TYPE_CHECKING:
    from adapt.frontend import Frontend
    from adapt.recipes.neural.attaching import attach as attach

__all__ = ["Frontend"]  # Without `attach`, since `import *` must not need the extra `neural`.

moved_modules.install()


def __getattr__(name: str) -> Any:
    """Torch loads only once it is needed, so the commands' `--help` stays quick."""
    if name == "attach":
        require_network_libraries("adapt.attach")
        from adapt.recipes.neural.attaching import attach

        return attach
    if name not in __all__:
        raise AttributeError(f"module 'adapt' has no attribute {name!r}")
    from adapt.frontend import Frontend

    return Frontend
