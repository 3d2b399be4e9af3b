"""What the routes share: the model, the speakers, and the way from an upload to its transcript."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fastapi import Request, UploadFile
from fastapi.concurrency import run_in_threadpool

from adapt.api.model import Model
from adapt.api.profile import Profile
from adapt.api.transcript import Transcript
from adapt.errors import AdaptError
from adapt.formats.audio import audio_shape
from adapt.formats.audio.sound import NamedBytes
from adapt.serve.batching import Order, Transcriber
from adapt.serve.refusals import Refusal
from adapt.serve.store import Store
from adapt.serve.training import Trainer
from adapt.settings import Decoding, Limits

_MOST_KEYWORDS, LONGEST_PROMPT = 2000, 20_000
_USUAL_SAMPLES_A_SECOND = 2 * 48_000  # Denser audio may last less long.


@dataclass(frozen=True)
class Upload:
    content: bytes
    seconds: float


class Service:
    def __init__(
        self, model: Model, profiles: Path, limits: Limits, decoding: Decoding, teacher: str | None
    ) -> None:
        self.model = model
        self.store = Store(profiles, model)
        self.limits = limits
        self.decoding = decoding
        self.transcriber = Transcriber(model)
        self.trainer = Trainer(model, teacher, guard=decoding.guard)

    def close(self) -> None:
        self.trainer.close()
        self.transcriber.close()

    def ready(self, profile: Profile, language: str | None, words: list[str]) -> Profile:
        """For one request. That of another model is refused, and not learnt again."""
        return self.model.enroll(
            [], profile=self.model._shown(profile), language=language, words=words
        )

    def for_an_app(
        self, name: str, languages: Sequence[str], prompt: str, keywords: Sequence[str]
    ) -> Profile:
        """From the fields of OpenAI's protocol. Among several languages, one is detected."""
        if len(keywords) > _MOST_KEYWORDS:
            raise Refusal(400, "invalid_value", f"At most {_MOST_KEYWORDS} are taken.", "keywords")
        language = "auto" if languages[1:] else next(iter(languages), None)
        words = [*keywords, *self.model.missed_words(prompt)]
        return self.ready(self.store.profile_for(name), language, words)

    async def received(self, file: UploadFile) -> Upload:
        """Its length is known from its header or its packets, before any of it is decoded."""
        content = NamedBytes.of(await file.read(), "The recording")
        try:
            rate, channels, seconds = await run_in_threadpool(audio_shape, content)
        except AdaptError as error:
            raise Refusal(400, "invalid_audio", str(error), "file") from None
        if seconds > 60 * self.limits.minutes:
            limit = f"A recording may last at most {self.limits.minutes:g} minutes."
            raise Refusal(413, "audio_too_long", limit, "file")
        if seconds * rate * channels > 60 * self.limits.minutes * _USUAL_SAMPLES_A_SECOND:
            minutes = self.limits.minutes * _USUAL_SAMPLES_A_SECOND / (rate * channels)
            limit = f"At {channels} x {rate} Hz, a recording may last {minutes:.3g} minutes."
            raise Refusal(413, "audio_too_long", limit, "file")
        return Upload(content, seconds)

    async def transcribed(
        self,
        request: Request,
        upload: Upload,
        profile: Profile,
        decoding: Decoding,
        *,
        translates: bool = False,
    ) -> Transcript:
        """If the client goes away first, its work is given up."""
        order = Order(upload.content, upload.seconds, profile, decoding, translates)
        self.transcriber.submit(order)
        result, gone = asyncio.wrap_future(order.result), asyncio.ensure_future(_gone(request))
        try:
            await asyncio.wait([result, gone], return_when=asyncio.FIRST_COMPLETED)  # type: ignore[type-var]
            if not result.done():
                raise Refusal(499, "client_gone", "The client closed the connection.")
            return result.result()
        finally:
            order.dropped.set()
            result.cancel()
            gone.cancel()


async def _gone(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
