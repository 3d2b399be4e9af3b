"""A speaker's profile, and its folder."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from torch import Tensor

from adapt.api.kept_speech import KeptClip
from adapt.api.verdict import Verdict
from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.formats.files import map_bytes
from adapt.formats.network_folders import read_json
from adapt.formats.whole_folders import check_free, replacing
from adapt.formats.word_lists import entries_of
from adapt.neural.core.changes import NO_CHANGES, Changes

FORMAT_VERSION = 1
DESCRIPTION, _WEIGHTS, _SPEECH = "profile.json", "profile.safetensors", "kept-speech"
_LEARNT, _FOUNDATION = "learnt ", "foundation "  # before the names of their tensors
_COEFFICIENTS = "coefficients"
_MOST_RANK = 24  # of a foundation that has been built on again and again
_PLAIN = "base", "base_id", "language", "method", "seconds", "fallback"
_LISTS = "words", "proposed_words", "notes"


@dataclass(frozen=True)
class LearntRecording:
    """A recording that a profile was made from.

    Attributes:
        name: Its file's name, or its place in the list that it came in.
        digest: A hash of its samples, by which it is known if it comes again.
        seconds: How much of it was learnt from.
    """

    name: str
    digest: str
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """How one speaker differs from a model: a small value that never changes.

    `Model.enroll` makes one, and `Profile.load` reads one.

    Attributes:
        base: The name of the model that it was made for.
        base_id: A hash of that model's weights and its prior. Any other model refuses the profile.
        language: The code of the language that it transcribes in, unless told otherwise.
        speaker: Their name, if the recordings came with one.
        method: The name of the method that made it.
        seconds: Of the audio that it learnt from.
        recordings: What it was made from.
        verdict: Whether it helps.
        words: Its word list, as lines such as "Kubernetes" or "n8n = n eight n".
        proposed_words: Rare words of the transcripts that the model had missed, for the list.
        fallback: What was done instead of the method as asked for, if anything, and why.
        notes: Warnings of its last enrolment, such as recordings that were left out.

    Example:
        ```python
        profile = adapt.Profile.load("me")
        profile.with_words([*profile.words, *profile.proposed_words]).save("me")
        ```
    """

    base: str
    base_id: str
    language: str | None = None
    speaker: str | None = None
    method: str = "none"
    seconds: float = 0.0
    recordings: tuple[LearntRecording, ...] = ()
    verdict: Verdict = field(default_factory=Verdict)
    words: tuple[str, ...] = ()
    proposed_words: tuple[str, ...] = ()
    fallback: str | None = None
    notes: tuple[str, ...] = ()
    _speech: tuple[KeptClip, ...] = ()
    _learnt: Changes = NO_CHANGES  # from that speech, on top of the foundation
    _foundation: Changes = NO_CHANGES  # from speech that it no longer keeps,
    _forgotten: tuple[str, ...] = ()  # whose recordings have these digests
    _coefficients: Tensor | None = None  # (J,), in a centred prior; the changes go on top of them

    def __repr__(self) -> str:
        facts = f"{self.seconds:.0f} s of speech, {len(self.words)} listed words"
        return f"<Profile for {self.base}: {facts}, verdict {self.verdict.outcome!r}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    @property
    def keeps_speech(self) -> bool:
        """Whether it holds recordings of the speaker, from which it grows best."""
        return bool(self._speech)

    def with_words(self, words: Iterable[str] | str | os.PathLike[str]) -> Self:
        """The same profile with another word list.

        Args:
            words: Words and phrases, or the path of a file with one on each line.

        Raises:
            AdaptError: If an entry or the file cannot be read.
        """
        entries = entries_of(words)
        listed = {entry.spelling for entry in entries}
        proposed = tuple(word for word in self.proposed_words if word not in listed)
        return replace(self, words=tuple(map(str, entries)), proposed_words=proposed)

    def save(self, folder: str | os.PathLike[str], *, keep_speech: bool = True) -> None:
        """Write it to a folder, whole or not at all.

        Args:
            folder: A new or empty one, or one with a profile, which is replaced.
            keep_speech: Whether the folder gets the speaker's recordings and their transcripts.
                Without them the profile works as well, and can be passed on, but gains less
                from later speech.

        Raises:
            AdaptError: If the folder holds something else, or cannot be written.
        """
        own, out = self if keep_speech else self._without_speech(), Path(folder).expanduser()
        check_profile_folder(out)
        with replacing(out, (DESCRIPTION, _WEIGHTS, _SPEECH)) as ready:
            save_checkpoint(ready / _WEIGHTS, Checkpoint(own._tensors()))
            for number, clip in enumerate(own._speech):
                (ready / _SPEECH).mkdir(exist_ok=True)
                _clip_file(ready, number).write_bytes(clip.audio)
            text = json.dumps(own._description(), indent=2, ensure_ascii=False)
            (ready / DESCRIPTION).write_text(f"{text}\n", "utf-8", "backslashreplace")

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read one that `save` wrote. No code is run.

        Args:
            folder: The profile's.

        Raises:
            AdaptError: If it is missing, damaged, or of a later release.
        """
        folder = Path(folder).expanduser()
        if not (path := folder / DESCRIPTION).is_file():
            raise AdaptError(f"{folder} is not a profile: it has no {DESCRIPTION}")
        content = read_json(path)
        try:
            if content["format"] > FORMAT_VERSION:
                raise AdaptError(
                    f"{folder} is a profile of format {content['format']}, and this release reads "
                    f"up to {FORMAT_VERSION}; upgrade adapt-asr"
                )
            weights = load_checkpoint(folder / _WEIGHTS)
            profile = cls(
                **{name: content[name] for name in _PLAIN},
                **{name: tuple(content[name]) for name in _LISTS},  # type: ignore[arg-type]
                speaker=content.get("speaker"),
                recordings=tuple(LearntRecording(**own) for own in content["recordings"]),
                verdict=Verdict._of_plain(content["verdict"]),
                _speech=tuple(_read_clip(folder, *pair) for pair in enumerate(content["speech"])),
                _learnt=Changes.of_named(weights.under(_LEARNT)),
                _foundation=Changes.of_named(weights.under(_FOUNDATION)),
                _forgotten=tuple(content["forgotten"]),
                _coefficients=weights.tensors.get(_COEFFICIENTS),
            )
            if profile._weights_digest != content["weights"]:
                raise AdaptError(f"{folder / _WEIGHTS} belongs to another profile")
        except (LookupError, TypeError) as error:
            raise AdaptError(f"{path} is damaged ({error!r})") from None
        return profile

    def _without_speech(self) -> Self:
        """The tested sentences are transcripts too."""
        blank = dict.fromkeys(("said", "before", "after"), "")
        sentences = tuple(replace(own, **blank) for own in self.verdict.sentences)  # type: ignore[arg-type]
        verdict = replace(self.verdict, sentences=sentences)
        if not (self._speech and self._learnt):
            return replace(self, verdict=verdict, _speech=())
        return replace(
            self,
            verdict=verdict,
            _speech=(),
            _learnt=NO_CHANGES,
            _foundation=self._changes.of_rank(_MOST_RANK) if self._foundation else self._learnt,
            _forgotten=tuple(own.digest for own in self.recordings),
        )

    @cached_property
    def _changes(self) -> Changes:
        return self._foundation.then(self._learnt)

    def _tensors(self) -> dict[str, Tensor]:
        parts = {_LEARNT: self._learnt, _FOUNDATION: self._foundation}
        named = {key + n: x for key, own in parts.items() for n, x in own.named_tensors().items()}
        return named | ({} if self._coefficients is None else {_COEFFICIENTS: self._coefficients})

    def _description(self) -> dict[str, Any]:
        return {
            "format": FORMAT_VERSION,
            **{name: getattr(self, name) for name in (*_PLAIN, "speaker", *_LISTS)},
            "weights": self._weights_digest,
            "recordings": list(map(asdict, self.recordings)),
            "verdict": asdict(self.verdict),
            "speech": [own._replace(audio=_digest(own.audio))._asdict() for own in self._speech],  # type: ignore[arg-type]
            "forgotten": self._forgotten,
        }

    @cached_property
    def _weights_digest(self) -> str:
        tensors = sorted(self._tensors().items())
        return _digest(b"".join(tensor.contiguous().numpy().tobytes() for _, tensor in tensors))

    @cached_property
    def _fingerprint(self) -> str:
        return _digest(json.dumps(self._description()).encode())


def check_profile_folder(out: Path) -> None:
    check_free(out, DESCRIPTION, "holds a profile")


def _clip_file(folder: Path, number: int) -> Path:
    return folder / _SPEECH / f"{number + 1:05}.opus"


def _read_clip(folder: Path, number: int, described: dict[str, Any]) -> KeptClip:
    audio = bytes(map_bytes(path := _clip_file(folder, number)))
    if _digest(audio) != described["audio"]:
        raise AdaptError(f"{path} is damaged (wrong checksum)")
    return KeptClip(**described)._replace(audio=audio)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
