"""Choosing the device to run on."""

import logging
import re
import warnings

import torch

from adapt.errors import AdaptError

log = logging.getLogger(__name__)
_ARCHITECTURE = re.compile(r"(sm|compute)_(\d+)(\d)")


def device_named(name: str | torch.device) -> torch.device:
    """As torch names it. "auto" is CUDA where there is a card that torch can use."""
    if name == "auto":
        return torch.device("cuda" if has_usable_gpu() else "cpu")
    try:
        device = torch.device(name)
        if device.type == "cuda" and (cause := why_unusable(device)):
            raise RuntimeError(cause)
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError) as error:
        raise AdaptError(f"cannot use the device {name}: {str(error).splitlines()[0]}") from None


def has_usable_gpu() -> bool:
    """If there is one that torch cannot use, a warning says why."""
    if cause := why_unusable(torch.device("cuda")):
        log.warning("The CPU is used, since %s", cause)
    return torch.cuda.is_available() and not cause


def why_unusable(card: torch.device) -> str | None:
    """Torch calls a card available even if it was built with no kernels for it."""
    if not torch.cuda.is_available():
        return None
    with warnings.catch_warnings(action="ignore"):  # Torch's own takes a paragraph.
        major, minor = torch.cuda.get_device_capability(card)
    matches = filter(None, map(_ARCHITECTURE.match, torch.cuda.get_arch_list()))
    built = [(match[1], int(match[2]), int(match[3])) for match in matches]
    # Machine code runs on later cards of its own generation, and PTX on all later ones.
    if not built or any(
        (built_major, built_minor) <= (major, minor) and (kind == "compute" or built_major == major)
        for kind, built_major, built_minor in built
    ):
        return None
    return (
        f"torch {torch.__version__} has no kernels for the {torch.cuda.get_device_name(card)} "
        f"(compute capability {major}.{minor}); pytorch.org has builds for other cards"
    )
