"""The speakers of one server, on disk.

Each subfolder is a profile, as `Profile.save` writes it. New folders get random names, so that
nothing a user types becomes a path.
"""

import json
import logging
import re
import secrets
import shutil
import threading
import unicodedata
from contextlib import suppress
from pathlib import Path

from adapt.api.model import Model
from adapt.api.profile import Profile
from adapt.api.profiles.description import DESCRIPTION
from adapt.api.profiles.folder import ProfileFolder
from adapt.errors import AdaptError
from adapt.formats.files import write_atomically
from adapt.formats.whole_folders import remove_all_abandoned
from adapt.serve import former_takes
from adapt.serve.refusals import Refusal
from adapt.serve.speaker import NAME_FILE, Speaker

log = logging.getLogger(__name__)
DEFAULT, STOCK = "whisper-1", "stock"  # as the `model` of a request
_OF_OPENAI = re.compile(r"gpt-[\w.-]+")
_CHOICE, _SCRATCH = ".default.json", ".scratch"
_LONGEST_NAME = 80


class Store:
    def __init__(self, root: Path, model: Model) -> None:
        self.root, self.stock = root, model.enroll([], words=[])
        self._speakers: dict[str, Speaker] = {}
        self._lock = threading.RLock()
        root.mkdir(parents=True, exist_ok=True)
        # What a kill has left.
        shutil.rmtree(root / _SCRATCH, ignore_errors=True)
        remove_all_abandoned(root)
        for folder in filter(Path.is_dir, root.glob("[!.]*")):
            with suppress(AdaptError):  # A damaged one is flagged when it is asked for.
                ProfileFolder(folder).tidy()
        former_takes.move_choice(root, root / _CHOICE)
        self.speakers()

    @property
    def scratch(self) -> Path:
        """A private folder for files in the making. Each start empties it."""
        (folder := self.root / _SCRATCH).mkdir(mode=0o700, exist_ok=True)
        return folder

    def speakers(self) -> list[Speaker]:
        """As the folder is now, so a profile that is copied into it serves at once."""
        with self._lock:
            found = (x.parent.name for x in self.root.glob(f"[!.]*/{DESCRIPTION}"))
            self._speakers = {x: self._speakers.get(x) or self._opened(x) for x in found}
            return sorted(self._speakers.values(), key=lambda speaker: speaker.name.casefold())

    def speaker(self, name: str) -> Speaker:
        """By its folder's name or its own."""
        with self._lock:
            known = self._speakers.get(name)
            if known and known.folder.holds_a_profile:
                return known
            for speaker in sorted(self.speakers(), key=lambda speaker: speaker.id != name):
                if speaker.id == name or _folded(speaker.name) == _folded(name):
                    return speaker
        raise Refusal(
            404, "model_not_found", f"There is no speaker {name[:_LONGEST_NAME]!r}.", "model"
        )

    def profile_for(self, model: str) -> Profile:
        """Every name of OpenAI's means the default speaker, unless a speaker has it."""
        try:
            speaker = None if model in (DEFAULT, STOCK) else self.speaker(model)
        except Refusal:
            if not _OF_OPENAI.fullmatch(model):
                raise
            model, speaker = DEFAULT, None
        speaker = self.default() if model == DEFAULT else speaker
        return self.stock if speaker is None else speaker.profile

    def default(self) -> Speaker | None:
        """The one that was chosen, or that in the folder `default`, or else the only one."""
        speakers = {speaker.id: speaker for speaker in self.speakers()}
        return speakers.get(self._chosen() or "default") or (
            next(iter(speakers.values())) if len(speakers) == 1 else None
        )

    def choose_default(self, speaker: Speaker) -> None:
        write_atomically(self.root / _CHOICE, json.dumps(speaker.id).encode())

    def create(self, name: str) -> Speaker:
        name = " ".join(unicodedata.normalize("NFC", name).split())
        if not 0 < len(name) <= _LONGEST_NAME or any(
            unicodedata.category(x) in ("Cc", "Cs") for x in name
        ):
            raise Refusal(400, "invalid_name", f"A name has 1 to {_LONGEST_NAME} letters.", "name")
        with self._lock:
            taken = (text for speaker in self.speakers() for text in (speaker.id, speaker.name))
            if _folded(name) in map(_folded, (DEFAULT, STOCK, *taken)):
                raise Refusal(409, "name_taken", f"The name {name} is already in use.", "name")
            if (usual := self.default()) is not None:  # Apps keep the speaker that they had.
                self.choose_default(usual)
            self.stock.save(ready := self.scratch / f"speaker-{secrets.token_hex(6)}")
            write_atomically(ready / NAME_FILE, json.dumps({"name": name}).encode(), private=True)
            return self.speaker(ready.rename(self.root / ready.name).name)

    def delete(self, speaker: Speaker) -> None:
        with self._lock:
            former_takes.remove(self.root, speaker.id, self.scratch)
            if self._chosen() == speaker.id:
                (self.root / _CHOICE).unlink()
            speaker.delete()
            self._speakers.pop(speaker.id, None)

    def _opened(self, folder: str) -> Speaker:
        speaker = Speaker(self.root / folder)
        try:
            former_takes.move_into(speaker, self.scratch)
        except (AdaptError, OSError) as error:
            log.warning("The earlier takes of %s stay where they are, since %s", folder, error)
        return speaker

    def _chosen(self) -> str | None:
        with suppress(FileNotFoundError, ValueError):
            return str(json.loads((self.root / _CHOICE).read_bytes()))
        return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
