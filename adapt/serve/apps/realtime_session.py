"""One session of OpenAI's realtime transcription: from a client's events to the server's."""

import io
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import soundfile

from adapt.api.stream import Update
from adapt.api.transcript import Word
from adapt.serve.apps.formats import log_probabilities
from adapt.serve.apps.realtime_events import (
    Append,
    AudioFormat,
    ClientEvent,
    Commit,
    Session,
    SessionUpdate,
    Transcription,
)
from adapt.serve.refusals import Refusal
from adapt.serve.service import Service
from adapt.serve.store import DEFAULT

Event = dict[str, Any]
_USUAL_SILENCE_MS = 1000  # that ends a turn
_COMPANDED = {"audio/pcmu": "ULAW", "audio/pcma": "ALAW"}
_OF_WORDS = "conversation.item.input_audio_transcription"


class RealtimeSession:
    """An item is a turn. Its deltas are final words, since the protocol can take none back."""

    def __init__(self, service: Service, model: str | None) -> None:
        self._service, self._id = service, new_id("sess")
        self._item = new_id("item")
        self._last_item: str | None = None
        self._seconds = self._item_starts = 0.0  # of the audio so far
        self._speech_ends: float | None = None  # of the item, once it has any
        named = {"audio": {"input": {"transcription": {"model": model or DEFAULT}}}}
        self._begin(Session.model_validate(named))

    def described(self, kind: str) -> Event:
        known = {"id": self._id, "object": "realtime.transcription_session"}
        session = self._session.model_dump(exclude_none=True)
        session["audio"]["input"].setdefault("turn_detection", None)
        return {"type": kind, "session": known | session}

    def answers(self, event: ClientEvent) -> Iterator[Event]:
        if isinstance(event, Append):
            yield from self._append(event.audio)
        elif isinstance(event, Commit):
            if self._seconds == self._item_starts:
                raise Refusal(400, "input_audio_buffer_commit_empty", "No audio has been added.")
            yield from self._complete()
        elif isinstance(event, SessionUpdate):
            if self._seconds > self._item_starts and (self._speech_ends or not self._silence):
                yield from self._complete()
            self._begin(self._session.updated(event.session))
            yield self.described("session.updated")
        else:
            self._begin(self._session)
            self._item = new_id("item")
            yield {"type": "input_audio_buffer.cleared"}

    def _begin(self, session: Session) -> None:
        """Nothing changes unless all of the `session` can be served."""
        given, service = session.audio.input, self._service
        wanted, form = (
            given.transcription or Transcription(prompt=None),
            given.format or AudioFormat(),
        )
        languages = [wanted.language] if wanted.language else wanted.languages or []
        words = wanted.prompt or "", wanted.keywords or []
        profile = service.for_an_app(wanted.model or DEFAULT, languages, *words)
        self._stream = service.model.stream(
            form.sample_rate, profile=profile, decoding=service.decoding
        )
        self._session, self._format, self._stream_starts = session, form, self._seconds
        detection = given.turn_detection
        self._silence = detection and (detection.silence_duration_ms or _USUAL_SILENCE_MS) / 1000
        self._sent, self._text, self._words = 0, "", list[Word]()
        self._item_starts, self._speech_ends = self._seconds, None

    def _append(self, content: bytes) -> Iterator[Event]:
        samples, rate = content, self._format.sample_rate
        if subtype := _COMPANDED.get(self._format.type):
            how = {"format": "RAW", "subtype": subtype, "samplerate": rate, "channels": 1}
            samples = soundfile.read(io.BytesIO(content), dtype="float32", **how)[0]
        self._seconds += len(content) / (rate if subtype else 2 * rate)
        yield from self._news(update := self._stream.feed(samples))
        if self._silence and self._speech_ends is not None:
            pause = update.seconds - update.speech[1] if update.speech else self._silence
            if pause >= self._silence:
                yield from self._complete()

    def _news(self, update: Update) -> Iterator[Event]:
        spans = [(word.start, word.end) for word in update.new_words]
        if spans := sorted([*spans, *filter(None, [update.speech])]):
            if self._silence and self._speech_ends is None:
                start = round(1000 * (self._stream_starts + spans[0][0]))
                yield self._of_item("input_audio_buffer.speech_started", audio_start_ms=start)
            self._speech_ends = self._stream_starts + max(end for _, end in spans)
        delta, self._sent = update.final[self._sent :], len(update.final)
        if delta := delta if self._text else delta.lstrip():
            self._text, self._words = self._text + delta, [*self._words, *update.new_words]
            yield self._of_words("delta", update.new_words, delta=delta)

    def _complete(self) -> Iterator[Event]:
        news = list(self._news(self._stream.flush()))
        yield from (event for event in news if "delta" not in event)
        if self._silence and self._speech_ends is not None:
            end = round(1000 * self._speech_ends)
            yield self._of_item("input_audio_buffer.speech_stopped", audio_end_ms=end)
        yield self._of_item("input_audio_buffer.committed", previous_item_id=self._last_item)
        item = {"id": self._item, "type": "message", "role": "user", "status": "completed"}
        item_event = {"type": "conversation.item.added", "previous_item_id": self._last_item}
        yield item_event | {"item": item | {"content": [{"type": "input_audio"}]}}
        yield from (event for event in news if "delta" in event)
        usage = {"type": "duration", "seconds": round(self._seconds - self._item_starts, 3)}
        yield self._of_words("completed", self._words, transcript=self._text, usage=usage)
        self._last_item, self._item = self._item, new_id("item")
        self._item_starts, self._speech_ends, self._text, self._words = self._seconds, None, "", []

    def _of_item(self, kind: str, **fields: object) -> Event:
        return {"type": kind, "item_id": self._item, **fields}

    def _of_words(self, kind: str, words: Sequence[Word], **fields: object) -> Event:
        logprobs = {"logprobs": log_probabilities(words)} if self._session.include else {}
        return self._of_item(f"{_OF_WORDS}.{kind}", content_index=0, **fields, **logprobs)


def new_id(kind: str) -> str:
    return f"{kind}_{secrets.token_hex(12)}"
