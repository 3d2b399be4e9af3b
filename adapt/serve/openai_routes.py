"""OpenAI's protocol for transcription, as its official client's types define it."""

import json
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse

from adapt.api.profile import Profile
from adapt.api.transcript import Segment, Transcript
from adapt.serve.refusals import Refusal
from adapt.serve.service import Service
from adapt.serve.store import DEFAULT, STOCK
from adapt.transformers_internals import whisper_language_codes

Format = Literal["json", "text", "srt", "verbose_json", "vtt", "diarized_json"]
_MOST_KEYWORDS, _LONGEST_PROMPT = 2000, 20_000
_SPEAKER = "A"  # Speakers are not told apart.


def openai_routes(service: Service) -> APIRouter:
    routes, store = APIRouter(prefix="/v1"), service.store

    @routes.get("/models")
    def models() -> dict[str, Any]:
        names = DEFAULT, *(speaker.name for speaker in store.speakers()), STOCK
        return {"object": "list", "data": list(map(_described, names))}

    @routes.get("/models/{name:path}")
    def model(name: str) -> dict[str, Any]:
        store.profile_for(name)
        return _described(name)

    def profile_for(name: str, language: str | None, prompt: str, keywords: list[str]) -> Profile:
        if len(keywords) > _MOST_KEYWORDS:
            raise Refusal(400, "invalid_value", f"At most {_MOST_KEYWORDS} are taken.", "keywords")
        words = [*keywords, *service.model.missed_words(prompt)]
        return service.ready(store.profile_for(name), language, words)

    @routes.post("/audio/transcriptions")
    async def transcriptions(
        request: Request,
        file: UploadFile,
        model: Annotated[str, Form()] = DEFAULT,
        language: Annotated[str | None, Form()] = None,
        prompt: Annotated[str, Form(max_length=_LONGEST_PROMPT)] = "",
        response_format: Annotated[Format, Form()] = "json",
        temperature: Annotated[float, Form(ge=0, le=1)] = 0.0,
        stream: Annotated[bool, Form()] = False,
    ) -> Response:
        form = await request.form()
        keywords, languages, granularities, extras = (
            [str(value) for key in (name, f"{name}[]") for value in form.getlist(key)]
            for name in ("keywords", "languages", "timestamp_granularities", "include")
        )
        _check(response_format, granularities, extras)
        language = language or (
            languages[0] if len(languages) == 1 else "auto" if languages else None
        )
        profile = await run_in_threadpool(profile_for, model, language, prompt, keywords)
        decoding = replace(service.decoding, temperature=temperature)
        found = await service.transcribed(request, await service.received(file), profile, decoding)
        if stream:
            return StreamingResponse(
                _events(found, response_format), media_type="text/event-stream"
            )
        if response_format in ("text", "srt", "vtt"):
            return PlainTextResponse(found.formatted(response_format.replace("text", "txt")))
        usage = {"type": "duration", "seconds": found.seconds}
        content: dict[str, Any] = {"text": found.text, "usage": usage}
        if response_format == "verbose_json":
            content |= _verbose(found, granularities or ["segment"], temperature)
        elif response_format == "diarized_json":
            content |= {
                "task": "transcribe",
                "duration": found.seconds,
                "segments": _diarized(found),
            }
        elif "logprobs" in extras:
            content["logprobs"] = _log_probabilities(found)
        return JSONResponse(content)

    return routes


def _check(response_format: str, granularities: Sequence[str], extras: Sequence[str]) -> None:
    if set(granularities) - {"word", "segment"}:
        raise Refusal(400, "invalid_value", "They are word and segment.", "timestamp_granularities")
    if "word" in granularities and response_format != "verbose_json":
        message = "Word times need response_format=verbose_json."
        raise Refusal(400, "invalid_value", message, "timestamp_granularities")
    if set(extras) - {"logprobs"}:
        raise Refusal(400, "invalid_value", "Only logprobs can be included.", "include")


def _described(name: str) -> dict[str, Any]:
    return {"id": name, "object": "model", "created": 0, "owned_by": "adapt"}


def _verbose(found: Transcript, granularities: Sequence[str], temperature: float) -> dict[str, Any]:
    """The protocol names the language in English."""
    names = (name for name, code in whisper_language_codes().items() if code == found.language)
    content: dict[str, Any] = {"task": "transcribe", "duration": found.seconds}
    content["language"] = next(names, found.language or "")
    if "segment" in granularities:
        content["segments"] = [_segment(*pair, temperature) for pair in enumerate(found.segments)]
    if "word" in granularities:
        content["words"] = [{"word": x.text, "start": x.start, "end": x.end} for x in found.words]
    return content


def _segment(number: int, segment: Segment, temperature: float) -> dict[str, Any]:
    """Its words stand in for its tokens. What holds no speech never becomes a segment."""
    text, logs = segment.text.encode(), [_log(word.confidence) for word in segment.words]
    return {
        "id": number,
        "seek": 0,
        "start": segment.start,
        "end": segment.end,
        "text": f" {segment.text}",
        "tokens": [],
        "temperature": temperature,
        "avg_logprob": sum(logs) / len(logs),
        "compression_ratio": len(text) / len(zlib.compress(text)),
        "no_speech_prob": 0.0,
    }


def _diarized(found: Transcript) -> list[dict[str, Any]]:
    kind = {"type": "transcript.text.segment", "speaker": _SPEAKER}
    return [
        kind
        | {"id": f"seg_{number}", "start": segment.start, "end": segment.end, "text": segment.text}
        for number, segment in enumerate(found.segments)
    ]


def _log_probabilities(found: Transcript) -> list[dict[str, Any]]:
    return [
        {"token": word.text, "bytes": list(word.text.encode()), "logprob": _log(word.confidence)}
        for word in found.words
    ]


def _log(confidence: float) -> float:
    return math.log(max(confidence, 1e-4))


def _events(found: Transcript, response_format: str) -> Iterator[str]:
    """A delta for each segment. Joined, they are the text."""
    events, sent = list[dict[str, Any]](), 0
    for segment in found.segments:
        end = found.text.index(segment.text, sent) + len(segment.text)
        events.append({"type": "transcript.text.delta", "delta": found.text[sent:end]})
        sent = end
    events += _diarized(found) if response_format == "diarized_json" else []
    for event in (*events, {"type": "transcript.text.done", "text": found.text}):
        yield f"data: {json.dumps(event)}\n\n"
    yield "data: [DONE]\n\n"
