"""Reading a profile of format 1, which kept only the clips that one model had cut."""

import hashlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from adapt.api.profiles.contents import Contents
from adapt.api.profiles.description import SPEECH
from adapt.api.profiles.given import Given, KeptRecording
from adapt.api.profiles.learnt import Learnt, Weights
from adapt.api.profiles.stored_file import StoredFile
from adapt.errors import AdaptError
from adapt.formats.audio import audio_shape
from adapt.formats.checkpoint import load_checkpoint
from adapt.formats.files import map_bytes
from adapt.neural.enrol.clips import TaughtSpan

WEIGHTS = "profile.safetensors"


def contents_of(description: dict[str, Any], folder: Path) -> Contents:
    tensors = load_checkpoint(folder / WEIGHTS).tensors
    values = b"".join(tensors[name].contiguous().numpy().tobytes() for name in sorted(tensors))
    if hashlib.sha256(values).hexdigest() != description["weights"]:
        raise AdaptError(f"{folder / WEIGHTS} belongs to another profile")
    weights, recordings, pieces = Weights.of_named(tensors), [], Counter[str]()
    for number, clip in enumerate(description["speech"], 1):
        path = folder / SPEECH / f"{number:05}.opus"
        recordings.append(_recording(clip, path, pieces[clip["digest"]]))
        pieces[clip["digest"]] += 1
    learnt = Learnt.of_plain({"revision": None, "is_language_named": None, **description}, weights)
    if not recordings:  # Whatever it has learnt, it cannot learn again.
        forgotten = tuple(x.digest for x in learnt.recordings) if weights else ()
        learnt = replace(learnt, forgotten=forgotten, weights=weights.as_foundation())
    words = tuple(description["words"])
    return Contents(Given(description.get("speaker"), words, (), tuple(recordings)), (learnt,))


def _recording(clip: dict[str, Any], path: Path, piece: int) -> KeptRecording:
    """A clip with a confidence has the model's own guess as its text, which any model can make."""
    if hashlib.sha256(content := bytes(map_bytes(path))).hexdigest() != clip["audio"]:
        raise AdaptError(f"{path} is damaged (wrong checksum)")
    seconds, is_typed = audio_shape(content).seconds, clip["confidence"] is None
    return KeptRecording(
        clip["recording"],
        clip["text"] if is_typed and not clip["by_teacher"] else None,
        seconds,
        clip["digest"],
        StoredFile.of(content, ".opus"),
        clip.get("language"),
        (TaughtSpan(0.0, seconds, clip["text"]),) if clip["by_teacher"] else (),
        piece,
        f"clip-{clip['audio'][:16]}",
    )
