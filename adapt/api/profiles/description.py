"""`profile.json`, which describes a profile and names its other files."""

import json
from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from adapt.api.profiles.contents import Contents
from adapt.api.profiles.documents import Document
from adapt.api.profiles.given import Given, KeptRecording
from adapt.api.profiles.learnt import Learnt, Weights
from adapt.api.profiles.stored_file import StoredFile
from adapt.errors import AdaptError
from adapt.formats.checkpoint import load_checkpoint
from adapt.formats.files import map_bytes
from adapt.neural.enrol.clips import TaughtSpan
from adapt.neural.wording.corrections import Correction

FORMAT_VERSION = 3  # Format 2 is the same without documents and corrections.
DESCRIPTION, SPEECH, WRITING, LEARNT = "profile.json", "kept-speech", "kept-writing", "learnt"


def described(contents: Contents) -> bytes:
    def recording(kept: KeptRecording) -> dict[str, Any]:
        plain = {field.name: getattr(kept, field.name) for field in fields(kept)}
        return plain | {"audio": kept.audio.stored.file}

    def learnt(one: Learnt) -> dict[str, Any]:
        plain = asdict(replace(one, weights=Weights()))
        return plain | {"weights": one.weights.digest if one.weights else None}

    given = contents.given
    description = {
        "format": FORMAT_VERSION,
        "given": vars(given)
        | {"recordings": list(map(recording, given.recordings)), "gone": sorted(given.gone)}
        | {"documents": [vars(x) | {"prose": x.prose.file} for x in given.documents]}
        | {"corrections": list(map(asdict, given.corrections))},
        "learnt": list(map(learnt, contents.learnt)),
    }
    text = json.dumps(description, indent=2, ensure_ascii=False)
    return f"{text}\n".encode(errors="backslashreplace")


def files_of(contents: Contents) -> Iterator[tuple[Path, StoredFile | Weights]]:
    """Within its folder. Each is named after its content, and so never changes."""
    for audio in (recording.audio.stored for recording in contents.given.recordings):
        yield Path(SPEECH, audio.file), audio
    for prose in (document.prose for document in contents.given.documents):
        yield Path(WRITING, prose.file), prose
    for weights in filter(None, (learnt.weights for learnt in contents.learnt)):
        yield _weights_file(weights.digest), weights


def contents_of(description: dict[str, Any], folder: Path, *, with_audio: bool) -> Contents:
    def stored(part: str, file: str) -> StoredFile:
        path = folder / part / Path(file).name
        if part == SPEECH and not with_audio:
            return StoredFile(path.name, None)
        if (found := StoredFile.of(bytes(map_bytes(path)), path.suffix)).file != file:
            raise AdaptError(f"{path} is damaged (wrong checksum)")
        return found

    def recording(plain: dict[str, Any]) -> KeptRecording:
        taught = tuple(TaughtSpan(*span) for span in plain["taught"])
        read: dict[str, Any] = {"audio": stored(SPEECH, plain["audio"]), "taught": taught}
        return KeptRecording(**plain | read)

    def document(plain: dict[str, Any]) -> Document:
        read: dict[str, Any] = {"prose": stored(WRITING, plain["prose"])}
        return Document(**plain | read)

    def weights(digest: str | None) -> Weights:
        if digest is None:
            return Weights()
        path = folder / _weights_file(Path(digest).name)
        if (found := Weights.of_named(load_checkpoint(path).tensors)).digest != digest:
            raise AdaptError(f"{path} belongs to another profile")
        return found

    given, (latest, *others) = description["given"], description["learnt"]
    return Contents(
        Given(
            given["speaker"],
            tuple(given["words"]),
            tuple(given["harvested"]),
            tuple(map(recording, given["recordings"])),
            frozenset(given["gone"]),
            tuple(map(document, given.get("documents", ()))),
            tuple(Correction(**plain) for plain in given.get("corrections", ())),
        ),
        tuple(Learnt.of_plain(plain, weights(plain["weights"])) for plain in (latest, *others)),
    )


def _weights_file(digest: str) -> Path:
    return Path(LEARNT, f"{digest}.safetensors")
