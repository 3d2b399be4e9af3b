"""Moving what release 0.3 kept under `.takes` into each speaker's profile.

A folder there has the speaker's name and last verdict, their takes and, as `origin`, any profile
that the first training replaced. A kill may come at any step, since each can be done twice.
"""

import hashlib
import json
import shutil
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from adapt.api.kept_speech import as_sent
from adapt.api.profiles.contents import Contents
from adapt.api.profiles.folder import ProfileFolder
from adapt.api.profiles.given import KeptRecording
from adapt.api.profiles.learnt import Learnt, Weights
from adapt.api.profiles.stored_file import StoredFile
from adapt.api.verdict import Sentence, Verdict
from adapt.errors import AdaptError
from adapt.formats.files import write_atomically
from adapt.serve.speaker import NAME_FILE, TAKE_NAME, Speaker

_TAKES = ".takes"


def move_choice(root: Path, choice: Path) -> None:
    with suppress(FileNotFoundError):
        (root / _TAKES / "default.json").replace(choice)


def move_into(speaker: Speaker, scratch: Path) -> None:
    root = speaker.folder.path.parent
    if not (former := root / _TAKES / speaker.id).is_dir():
        return remove(root, speaker.id, scratch)  # A kill may have left the emptied folder.
    notes = _object_in(former / NAME_FILE) if (former / NAME_FILE).exists() else {}
    earlier = ProfileFolder(former / "origin")
    origin = earlier.read() if earlier.holds_a_profile else None
    takes = [_take(path) for path in sorted(former.glob("take-*.json"))]
    speaker.folder.update(lambda now: _joined(now, origin, [*filter(None, takes)], notes or {}))
    if notes is None or "name" in notes:  # A damaged file stays so, and is flagged.
        name = b"" if notes is None else json.dumps({"name": notes["name"]}).encode()
        write_atomically(speaker.folder.path / NAME_FILE, name, private=True)
    return remove(root, speaker.id, scratch)


def remove(root: Path, speaker_id: str, scratch: Path) -> None:
    if (former := root / _TAKES / speaker_id).is_dir():
        shutil.rmtree(former.rename(scratch / f"former {speaker_id}"))
    with suppress(OSError):
        (root / _TAKES).rmdir()


def _object_in(path: Path) -> dict[str, Any] | None:
    with suppress(ValueError):
        return content if isinstance(content := json.loads(path.read_bytes()), dict) else None
    return None


def _take(described: Path) -> KeptRecording | None:
    """It keeps its audio even if that, or its description, cannot be read."""
    if not (path := described.with_suffix(".audio")).is_file():
        return None
    known, content = _object_in(described) or {}, path.read_bytes()
    try:
        take = as_sent(content, path.name, known.get("text"))
    except AdaptError:
        digest, audio = hashlib.sha256(content).hexdigest()[:16], StoredFile.of(content, ".audio")
        take = KeptRecording(path.name, known.get("text"), known.get("seconds", 0), digest, audio)
    made = time.localtime(path.stat().st_mtime)
    return replace(take, id=path.stem, name=time.strftime(TAKE_NAME, made))


def _joined(
    now: Contents, origin: Contents | None, takes: list[KeptRecording], notes: dict[str, Any]
) -> Contents:
    found = [*(origin.given.recordings if origin else ()), *takes]
    missing = [recording for recording in found if recording.id not in now.given.ids]
    given = replace(now.given, recordings=(*missing, *now.given.recordings))
    latest, kept = now.learnt[0], {recording.digest for recording in given.recordings}
    if is_the_servers := [x.digest for x in latest.recordings] in notes.get("trained", ()):
        kept |= {x.digest for x in latest.recordings if x.name.startswith("take-")}  # or deleted
    start = origin.learnt_for(latest.base_id) if origin else None
    latest = _as_from_kept_speech(latest, start, kept)
    shown = notes.get("verdict")
    if shown and (is_the_servers or not latest.recordings):
        latest = _with_verdict(latest, shown)
    return replace(now, given=given).with_learnt(latest)


def _as_from_kept_speech(learnt: Learnt, origin: Learnt | None, kept: set[str]) -> Learnt:
    """The same changes, but with a foundation only of the speech that is really lost."""
    lost, weights = set(learnt.forgotten) - kept, learnt.weights
    if lost == set(learnt.forgotten) or not lost.issubset(origin.forgotten if origin else ()):
        return learnt
    if origin is None or not lost:
        return replace(learnt, forgotten=(), weights=weights.on_foundation(Weights()))
    return replace(
        learnt, forgotten=origin.forgotten, weights=weights.on_foundation(origin.weights)
    )


def _with_verdict(learnt: Learnt, shown: dict[str, Any]) -> Learnt:
    """The page had the last verdict's words, and the profile its figures if it was put to use."""

    def text(stretches: list[list[str]]) -> str:
        return "".join(words for kind, words in stretches if kind != "missing").strip()

    verdict, notes, fallback = learnt.verdict, shown["notes"], None
    if not shown["is_used"]:
        counts = shown["words"], shown["errors_before"], shown["errors_after"]
        verdict = Verdict(
            shown["outcome"], "held back" if shown["is_measured"] else "guesses", *counts
        )
        *notes, fallback = notes
    unworded, sentences = list(verdict.sentences), []
    for one in shown["sentences"]:
        figures = next((x for x in unworded if x.recording == one["recording"]), None)
        unworded = [x for x in unworded if x is not figures]
        figures = figures or Sentence(one["recording"], "", "", "", 0, 0, 0, 0.0, 0.0)
        heard = {key: text(one[key]) for key in ("before", "after")}
        sentences.append(replace(figures, said=one["said"], **heard))  # type: ignore[arg-type]
    return replace(
        learnt,
        verdict=replace(verdict, sentences=(*sentences, *unworded)),
        proposed_words=tuple(shown["proposed_words"]),
        notes=tuple(notes),
        fallback=fallback,
    )
