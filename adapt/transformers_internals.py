"""Every name that we take from inside transformers, and not from its documented surface.

`pyproject.toml` bounds its version to those that the tests have passed with. The library is
imported only when one of these is called.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_quiet = threading.RLock()


def whisper_language_codes() -> dict[str, str]:
    """By the English name of each language that Whisper knows, its code."""
    from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

    return TO_LANGUAGE_CODE


def whisper_english_normaliser() -> Callable[[str], str]:
    """Without its table of British spellings."""
    from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

    return EnglishTextNormalizer({})


def count_of_real_frames(model: Any, mask: Any, frames: int) -> int:
    """Of a CTC model's output `frames`, those that its `mask` (1, T) of the input leaves."""
    if hasattr(model, "_get_output_attention_mask"):
        return int(model._get_output_attention_mask(mask, target_length=frames).sum())
    return int(model._get_feat_extract_output_lengths(mask.sum()))


def reads_weights_itself(owner: object, layer: str) -> bool:
    """Whether a module uses the weights of its linear `layer` without calling it."""
    return type(owner).__name__ == "WavLMAttention" and layer.endswith("_proj")


@contextmanager
def quietly() -> Iterator[None]:
    """Inside, transformers prints no advice and no progress bar. Its settings are then put back."""
    from transformers.utils import logging

    with _quiet:
        logger = logging.get_logger("transformers")
        # The public switch would also change the bars of huggingface_hub, for good.
        level, shows_bars = logger.level, logging._tqdm_active
        logger.setLevel(logging.ERROR)
        logging._tqdm_active = False
        try:
            yield
        finally:
            logger.setLevel(level)
            logging._tqdm_active = shows_bars
