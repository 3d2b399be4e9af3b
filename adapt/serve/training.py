"""Enrolment in the background, one speaker at a time, while dictation goes on."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from difflib import SequenceMatcher
from typing import Any

from adapt.api.model import Model
from adapt.api.profile import Profile
from adapt.api.verdict import Sentence
from adapt.errors import AdaptError
from adapt.progress import Cancelled, Progress
from adapt.serve.refusals import Refusal
from adapt.serve.store import Speaker
from adapt.words import letters_of, words_of

log = logging.getLogger(__name__)


@dataclass
class Run:
    state: str = "waiting"  # then running, and at last done, cancelled or failed
    progress: Progress | None = None
    message: str | None = None
    cancel: threading.Event = field(default_factory=threading.Event)

    @property
    def is_active(self) -> bool:
        return self.state in ("waiting", "running")

    def described(self) -> dict[str, Any]:
        progress = asdict(self.progress) if self.progress else {}
        return {"state": self.state, "message": self.message, **progress}


class Trainer:
    def __init__(self, model: Model, teacher: str | None) -> None:
        self.model, self.teacher = model, teacher
        self.runs: dict[str, Run] = {}  # each speaker's last
        self._pool = ThreadPoolExecutor(1, "adapt-training")

    def start(self, speaker: Speaker, language: str | None) -> None:
        with speaker.lock:
            if speaker.id in self.runs and self.runs[speaker.id].is_active:
                raise Refusal(409, "already_training", "This speaker is already being trained.")
            if not speaker.takes():
                raise Refusal(400, "no_takes", "Record some sentences first.")
            self.runs[speaker.id] = run = Run()
        self._pool.submit(self._run, run, speaker, language)

    def cancel(self, speaker: Speaker) -> None:
        if run := self.runs.get(speaker.id):
            run.cancel.set()
            run.state = "cancelled" if run.state == "waiting" else run.state

    def close(self) -> None:
        for run in self.runs.values():
            run.cancel.set()
        self._pool.shutdown()

    def _run(self, run: Run, speaker: Speaker, language: str | None) -> None:
        if run.cancel.is_set():
            return
        run.state = "running"
        try:
            self._train(run, speaker, language)
            run.state = "done"
        except Cancelled:
            run.state = "cancelled"
        except Exception as error:  # The page must learn of it, whatever it is.
            if not isinstance(error, AdaptError | Refusal):
                log.exception("Training failed")
            run.message, run.state = str(error) or repr(error), "failed"

    def _train(self, run: Run, speaker: Speaker, language: str | None) -> None:
        trained = self.model.enroll(
            [(speaker.folder / f"{take.id}.audio", take.text) for take in speaker.takes()],
            profile=speaker.origin(),
            language=language,
            teacher=self.teacher,
            verify=False,  # Each take was checked when it came, and the speaker had the last word.
            progress=lambda now: setattr(run, "progress", now),
            cancel=run.cancel,
        )
        is_used = trained.fallback is None
        if is_used:
            speaker.adopt(trained)
        speaker.note_verdict(_verdict_of(trained, is_used))


def _verdict_of(profile: Profile, is_used: bool) -> dict[str, Any]:
    verdict = profile.verdict
    return {
        "outcome": verdict.outcome,
        "text": str(verdict),
        "is_used": is_used,
        "words": verdict.words,
        "errors_before": verdict.errors_before,
        "errors_after": verdict.errors_after,
        "is_measured": verdict.evidence in ("held back", "teacher"),
        "notes": [*profile.notes, *filter(None, [profile.fallback])],
        "proposed_words": profile.proposed_words,
        "sentences": list(map(_compared, verdict.sentences)),
    }


def _compared(sentence: Sentence) -> dict[str, Any]:
    said = words_of(sentence.said)
    marked = {key: _marked(said, words_of(getattr(sentence, key))) for key in ("before", "after")}
    return {"recording": sentence.recording, "said": sentence.said, **marked}


def _marked(said: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Stretches of what was heard, each with whether it is right or wrong, or what is missing."""
    keys = [list(map(letters_of, words)) for words in (said, heard)]
    kinds = {"equal": "right", "replace": "wrong", "insert": "wrong"}
    return [
        (kinds[kind], "".join(heard[c:d])) if kind in kinds else ("missing", "".join(said[a:b]))
        for kind, a, b, c, d in SequenceMatcher(None, keys[0], keys[1], False).get_opcodes()
    ]
