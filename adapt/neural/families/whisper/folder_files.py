"""What other runtimes and their converters read in a Whisper's folder."""

import json
from pathlib import Path
from typing import Any

from adapt.formats.networks.folders import read_json


def add_tokenizer_files(folder: Path, tokenizer: Any) -> None:
    """Transformers 5 saves only tokenizer.json, and whisper.cpp's converter reads older files."""
    if not (folder / "vocab.json").exists():
        tokenizer.backend_tokenizer.model.save(str(folder))
    if not (added := folder / "added_tokens.json").exists():
        added.write_text(json.dumps(tokenizer.get_added_vocab()))


def pin_language(folder: Path, language: str) -> None:
    """`generate` and the pipeline then use it, unless they are told another."""
    settings = read_json(path := folder / "generation_config.json")
    settings |= {"language": language, "task": "transcribe", "forced_decoder_ids": None}
    path.write_text(f"{json.dumps(settings, indent=2)}\n")


def name_true_heads(folder: Path, heads: list[tuple[int, int]]) -> None:
    """A distilled model names its teacher's alignment heads, on which faster-whisper crashes."""
    settings = read_json(path := folder / "generation_config.json")
    if (named := settings.get("alignment_heads")) and list(map(tuple, named)) != heads:
        path.write_text(f"{json.dumps(settings | {'alignment_heads': heads}, indent=2)}\n")
