"""An adapted Whisper for faster-whisper, through CTranslate2's own converter."""

import shutil
from pathlib import Path

import torch

from adapt.errors import require_extra
from adapt.neural.export.transformers_folder import FEATURES, Adapted, write_model
from adapt.transformers_internals import quietly

_TOKENIZER = "tokenizer.json"


def require_converter() -> None:
    require_extra("format=ct2", "ctranslate2", extra="export")


def write_ct2(folder: Path, adapted: Adapted) -> None:
    """Without the copied files, faster-whisper would download a tokenizer and assume 80 mels."""
    from ctranslate2.converters import TransformersConverter

    (merged := folder / "merged").mkdir()
    write_model(merged, adapted)
    if not (merged / _TOKENIZER).exists():
        adapted.network.tokenizer.backend_tokenizer.save(str(merged / _TOKENIZER))
    converter = TransformersConverter(str(merged), copy_files=[_TOKENIZER, FEATURES])
    with quietly(), torch.random.fork_rng(devices=[]):
        converter.convert(str(folder / "converted"), quantization=adapted.quantize or "float16")
    shutil.rmtree(merged)
    for path in list((folder / "converted").iterdir()):
        path.rename(folder / path.name)
    (folder / "converted").rmdir()
