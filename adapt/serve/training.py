"""Enrolment in the background, one speaker at a time, while dictation goes on."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from typing import Any

from adapt.api.model import Model
from adapt.api.profile import Profile
from adapt.errors import AdaptError
from adapt.progress import Cancelled, Progress
from adapt.serve.refusals import Refusal
from adapt.serve.speaker import Speaker

log = logging.getLogger(__name__)


@dataclass
class Run:
    state: str = "waiting"  # then running, and at last done, cancelled or failed
    progress: Progress | None = None
    message: str | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
    takes: set[str] = field(default_factory=set)  # that it learns from

    @property
    def is_active(self) -> bool:
        return self.state in ("waiting", "running")

    def described(self) -> dict[str, Any]:
        progress = asdict(self.progress) if self.progress else {}
        return {"state": self.state, "message": self.message, **progress}


class Trainer:
    def __init__(self, model: Model, teacher: str | None, *, guard: bool) -> None:
        self.model, self.teacher, self.guard = model, teacher, guard
        self.runs: dict[str, Run] = {}  # each speaker's last
        self._pool = ThreadPoolExecutor(1, "adapt-training")

    def start(self, speaker: Speaker, language: str | None) -> None:
        with speaker.lock:
            if speaker.id in self.runs and self.runs[speaker.id].is_active:
                raise Refusal(409, "already_training", "This speaker is already being trained.")
            if not (speaker.profile.keeps_speech or speaker.has_learnt_deleted_takes):
                raise Refusal(400, "no_takes", "Record some sentences first.")
            self.runs[speaker.id] = run = Run()
        self._pool.submit(self._run, run, speaker, language)

    def forget(self, speaker: Speaker, take: str | None = None) -> None:
        """Stops the run that has a take, or any of the speaker's, and drops what it had to say."""
        if (run := self.runs.get(speaker.id)) and (take is None or take in run.takes):
            self.cancel(speaker)
            if take is None or not run.is_active:
                self.runs.pop(speaker.id, None)

    def cancel(self, speaker: Speaker) -> None:
        if run := self.runs.get(speaker.id):
            run.cancel.set()
            run.state = "cancelled" if run.state == "waiting" else run.state

    def close(self) -> None:
        for run in list(self.runs.values()):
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
        profile = Profile(speaker.folder.read())
        run.takes = {take.id for take in profile.kept_recordings}
        if not run.takes:
            return speaker.forget()
        trained = self.model.enroll(
            [],
            profile=profile,
            language=language,
            teacher=self.teacher,
            verify=self.guard,  # Kept takes are not checked again, but only speech is guessed at.
            progress=lambda now: setattr(run, "progress", now),
            cancel=run.cancel,
        )
        return speaker.adopt(trained)
