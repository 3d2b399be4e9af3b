"""One speaker of the server. All that is theirs lies in their profile's folder."""

import gc
import json
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from adapt.api.profile import Correction, Profile
from adapt.api.profiles.contents import Contents
from adapt.api.profiles.description import SPEECH
from adapt.api.profiles.documents import Document
from adapt.api.profiles.folder import ProfileFolder
from adapt.api.profiles.given import Given, KeptRecording, new_id
from adapt.api.profiles.learnt import Learnt
from adapt.errors import AdaptError
from adapt.serve.refusals import Refusal

NAME_FILE = "speaker.json"  # It has the name of a speaker who was created on the page.
TAKE_NAME = "recorded %Y-%m-%d %H:%M:%S"  # of one that came from the microphone
MOST_HOURS = 10  # of one speaker's recordings, all of which a training holds in memory


class Speaker:
    """Its methods may be called from any thread, and other programs may change its folder."""

    def __init__(self, path: Path) -> None:
        self.id, self.folder, self.lock = path.name, ProfileFolder(path), threading.RLock()
        self._loaded: tuple[tuple[int, ...], Profile] | None = None

    @property
    def name(self) -> str:
        with suppress(AdaptError):
            return self.given_name() or self.id
        return self.id

    def given_name(self) -> str | None:
        try:
            return json.loads((self.folder.path / NAME_FILE).read_bytes())["name"].strip()
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise AdaptError(
                f"{self.folder.path / NAME_FILE} is damaged, so the folder's name stands in for "
                'this speaker\'s. Delete that file, or write {"name": "Ann"} into it'
            ) from None

    @property
    def profile(self) -> Profile:
        """Its audio stays on the disk. It is read again when it has changed there."""
        with self.lock:
            self.require_existence()
            stamp = self.folder.stamp()
            if self._loaded is None or self._loaded[0] != stamp:
                self._loaded = stamp, Profile(self.folder.read(with_audio=False))
            return self._loaded[1]

    @property
    def has_learnt_deleted_takes(self) -> bool:
        """Release 0.3 left them in the weights until the next training."""
        contents = self.profile._contents
        kept = {recording.digest for recording in contents.given.recordings}
        return any(_deleted_of(learnt, kept) for learnt in contents.learnt)

    def set_words(self, words: Iterable[str]) -> None:
        """From now on all of them are the speaker's own choice, wherever they came from."""
        listed = self.profile.with_words(words).words
        self._update(lambda now: replace(now, given=replace(now.given, words=listed, harvested=())))

    def add_take(self, take: KeptRecording, new_words: Sequence[str]) -> KeptRecording:
        """It is on the disk when this returns. Sent again, it keeps the transcript that it had."""

        def added(now: Contents) -> Contents:
            nonlocal take
            others = [x for x in now.given.recordings if x.digest != take.digest]
            if not take.text and len(others) < len(now.given.recordings):
                take = next(x for x in now.given.recordings if x.digest == take.digest)
                return now
            if sum(x.seconds for x in (*others, take)) > 3600 * MOST_HOURS:
                limit = f"A speaker may have at most {MOST_HOURS} hours of recordings."
                raise Refusal(413, "too_much_speech", limit, "file")
            return replace(now, given=now.given.with_recordings([take]).with_harvested(new_words))

        self._update(added)
        return take

    def retype_take(self, take: str, text: str | None) -> None:
        """The next training learns the new transcript."""
        retyped = replace(self._take(take), text=text, taught=(), id=new_id())
        self._give(lambda given: given.with_retyped(take, retyped))

    def add_corrections(self, before: Profile, after: Profile) -> None:
        """What `Model.correct` made of the one, on the profile as it is now."""
        old, new = ({x.id: x for x in profile.corrections} for profile in (before, after))
        added = [correction for key, correction in new.items() if key not in old]
        self._give(lambda given: given.with_corrections(added, old.keys() - new.keys()))

    def add_document(self, document: Document) -> None:
        self._give(lambda given: given.with_documents([document]))

    def delete_part(self, kept: Iterable[Document | Correction], part: str) -> None:
        """The one of that id among the `kept` documents, or corrections."""
        if all(x.id != part for x in kept):
            raise Refusal(404, "not_found", "That has already been deleted.")
        self._give(lambda given: given.without([part]))

    def audio_of(self, take: str) -> bytes:
        with self.lock:
            audio = self._take(take).audio.stored
            return audio.content or (self.folder.path / SPEECH / audio.file).read_bytes()

    def delete_take(self, take: str) -> None:
        """What was learnt from it goes too."""
        self._take(take)
        self._update(lambda now: now.without_recordings([take]))
        _close_forgotten_files()

    def adopt(self, trained: Profile) -> None:
        """With the recordings and the word list as they are now."""

        def adopted(now: Contents) -> Contents:
            if not trained._contents.is_kin_of(now):
                raise AdaptError("the speaker's profile was replaced during the training")
            both = trained._contents.joined(now)
            words = {"words": now.given.words, "harvested": now.given.harvested}
            return replace(both, given=replace(both.given, **words))  # type: ignore[arg-type]

        self._update(adopted)

    def forget(self) -> None:
        """All that was learnt from takes that have been deleted."""

        def forgotten(now: Contents) -> Contents:
            kept = {recording.digest for recording in now.given.recordings}
            return replace(
                now, learnt=tuple(x.forgetting(_deleted_of(x, kept)) for x in now.learnt)
            )

        self._update(forgotten)

    def delete(self) -> None:
        with self.lock:
            self.require_existence()
            self.folder.delete(NAME_FILE)
            self._loaded = None
        _close_forgotten_files()

    def _take(self, take: str) -> KeptRecording:
        for recording in self.profile.kept_recordings:
            if recording.id == take:
                return recording
        raise Refusal(404, "take_not_found", "There is no such recording.")

    def _give(self, change: Callable[[Given], Given]) -> None:
        self._update(lambda now: now.with_given(change(now.given)))

    def _update(self, change: Callable[[Contents], Contents]) -> None:
        with self.lock:
            self.require_existence()
            self._loaded = None
            self.folder.update(change)

    def require_existence(self) -> None:
        if not self.folder.holds_a_profile:
            raise Refusal(404, "speaker_not_found", "This speaker has been deleted.")


def _deleted_of(learnt: Learnt, kept: set[str]) -> set[str]:
    return {recording.digest for recording in learnt.recordings} - kept - set(learnt.forgotten)


def _close_forgotten_files() -> None:
    """A refusal's traceback can keep an upload alive, and with it the file of its decoded audio."""
    gc.collect()
