"""OpenAI's protocol for transcription and translation, as its official client's types define it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import Response, StreamingResponse

from adapt.serve.apps.formats import answer, server_sent_events
from adapt.serve.refusals import Refusal
from adapt.serve.service import LONGEST_PROMPT, Service
from adapt.serve.store import DEFAULT, STOCK

PlainFormat = Literal["json", "text", "srt", "verbose_json", "vtt"]
Prompt = Annotated[str, Form(max_length=LONGEST_PROMPT)]
Temperature = Annotated[float, Form(ge=0, le=1)]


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

    @routes.post("/audio/transcriptions")
    async def transcriptions(
        request: Request,
        file: UploadFile,
        model: Annotated[str, Form()] = DEFAULT,
        language: Annotated[str | None, Form()] = None,
        prompt: Prompt = "",
        response_format: Annotated[Literal[PlainFormat, "diarized_json"], Form()] = "json",
        temperature: Temperature = 0.0,
        stream: Annotated[bool, Form()] = False,
    ) -> Response:
        form = await request.form()
        keywords, languages, granularities, extras = (
            [str(value) for key in (name, f"{name}[]") for value in form.getlist(key)]
            for name in ("keywords", "languages", "timestamp_granularities", "include")
        )
        _check(response_format, granularities, extras)
        languages = [language] if language else languages
        profile = await run_in_threadpool(service.for_an_app, model, languages, prompt, keywords)
        upload = await service.received(file)
        decoding = replace(service.decoding, temperature=temperature)
        if not stream:
            found = await service.transcribed(request, upload, profile, decoding)
            return answer(found, response_format, temperature, granularities, extras)
        parts = service.model.transcribe_in_parts(
            upload.content, profile=profile, decoding=decoding
        )
        first = await run_in_threadpool(lambda: next(parts))  # An error can still set the status.
        events = server_sent_events(chain([first], parts), response_format)
        return StreamingResponse(events, media_type="text/event-stream")

    @routes.post("/audio/translations")
    async def translations(
        request: Request,
        file: UploadFile,
        model: Annotated[str, Form()] = DEFAULT,
        prompt: Prompt = "",
        response_format: Annotated[PlainFormat, Form()] = "json",
        temperature: Temperature = 0.0,
    ) -> Response:
        profile = await run_in_threadpool(service.for_an_app, model, [], prompt, [])
        upload = await service.received(file)
        decoding = replace(service.decoding, temperature=temperature)
        found = await service.transcribed(request, upload, profile, decoding, translates=True)
        return answer(replace(found, language="en"), response_format, temperature, task="translate")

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
