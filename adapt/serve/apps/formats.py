"""A transcript in the formats of OpenAI's answers."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fastapi.responses import JSONResponse, PlainTextResponse, Response

from adapt.api.transcript import Segment, Transcript, Word
from adapt.errors import AdaptError
from adapt.serve.refusals import refusal_of
from adapt.transformers_internals import whisper_language_codes

_SPEAKER = "A"  # Speakers are not told apart.


def answer(
    found: Transcript,
    form: str,
    temperature: float,
    granularities: Sequence[str] = (),
    extras: Sequence[str] = (),
    task: str = "transcribe",
) -> Response:
    if form in ("text", "srt", "vtt"):
        return PlainTextResponse(found.formatted(form.replace("text", "txt")))
    usage = {"type": "duration", "seconds": found.seconds}
    content: dict[str, Any] = {"text": found.text, "usage": usage}
    if form == "verbose_json":
        content |= _verbose(found, granularities or ["segment"], temperature) | {"task": task}
    elif form == "diarized_json":
        content |= {"task": task, "duration": found.seconds, "segments": _diarized(found)}
    elif "logprobs" in extras:
        content["logprobs"] = log_probabilities(found.words)
    return JSONResponse(content)


def server_sent_events(parts: Iterable[Transcript], form: str) -> Iterator[str]:
    """A delta for each segment of the growing transcript. Joined, they are its text."""

    def events() -> Iterator[dict[str, Any]]:
        sent = 0
        for found in parts:
            end = 0
            for segment in found.segments:
                end = found.text.index(segment.text, end) + len(segment.text)
                if end > sent:
                    yield {"type": "transcript.text.delta", "delta": found.text[sent:end]}
                    sent = end
        yield from _diarized(found) if form == "diarized_json" else ()
        yield {"type": "transcript.text.done", "text": found.text}

    try:
        yield from (f"data: {json.dumps(event)}\n\n" for event in events())
    except AdaptError as error:  # The status has long been sent.
        yield f"data: {json.dumps({'error': refusal_of(error).described()})}\n\n"
    yield "data: [DONE]\n\n"


def _verbose(found: Transcript, granularities: Sequence[str], temperature: float) -> dict[str, Any]:
    """The protocol names the language in English."""
    names = (name for name, code in whisper_language_codes().items() if code == found.language)
    content: dict[str, Any] = {"duration": found.seconds}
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


def log_probabilities(words: Sequence[Word]) -> list[dict[str, Any]]:
    return [
        {"token": word.text, "bytes": list(word.text.encode()), "logprob": _log(word.confidence)}
        for word in words
    ]


def _log(confidence: float) -> float:
    return math.log(max(confidence, 1e-4))
