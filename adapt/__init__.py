"""Speaker and noise adaptation for speech recognition in PyTorch."""

from typing import TYPE_CHECKING, Any

from adapt.compat import moved_modules

if TYPE_CHECKING:
    from adapt.frontend import Frontend

__all__ = ["Frontend"]

moved_modules.install()


def __getattr__(name: str) -> Any:
    """Torch loads only once it is needed, so the commands' `--help` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'adapt' has no attribute {name!r}")
    from adapt.frontend import Frontend

    return Frontend
