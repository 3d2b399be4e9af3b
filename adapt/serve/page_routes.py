"""The routes of the page: speakers, all that they give, training and downloads."""

import threading
import time
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Form, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import Response

from adapt.api.kept_speech import as_sent
from adapt.formats.text import Line
from adapt.formats.word_lists import entries_in
from adapt.serve import downloads
from adapt.serve.descriptions import described
from adapt.serve.notes.notebook import Notebook
from adapt.serve.refusals import Refusal
from adapt.serve.service import Service, Upload
from adapt.serve.speaker import TAKE_NAME, Speaker
from adapt.serve.take_checks import check_take
from adapt.serve.texts import LONGEST_TEXT, document_of, sentences_of, typed_words

Text = Annotated[str | None, Form(max_length=LONGEST_TEXT)]
_MOST_WORDS, _LONGEST_NAME = 5000, 200


def page_routes(service: Service) -> APIRouter:
    routes, store, model = APIRouter(prefix="/api"), service.store, service.model
    exporting = threading.Lock()  # Each export holds a second model in memory.

    def named(speaker_id: str) -> Speaker:
        return store.speaker(speaker_id)

    Named = Annotated[Speaker, Depends(named)]

    @routes.get("/speakers")
    def speakers() -> dict[str, Any]:
        prompts = files(__package__).joinpath("prompts.txt").read_text("utf-8").splitlines()
        listed = [{"id": speaker.id, "name": speaker.name} for speaker in store.speakers()]
        return {
            "model": model.name,
            "formats": model.formats,
            "speakers": listed,
            "prompts": prompts,
        }

    @routes.post("/sentences")
    def sentences(
        text: Annotated[str, Body(max_length=LONGEST_TEXT)], language: Annotated[str, Body()] = ""
    ) -> dict[str, Any]:
        return {"sentences": sentences_of(text, language)}

    @routes.post("/speakers", status_code=201)
    def create(name: Annotated[str, Body(embed=True)]) -> dict[str, Any]:
        return describe(store.create(name))

    @routes.get("/speakers/{speaker_id}")
    def describe(speaker: Named) -> dict[str, Any]:
        run = service.trainer.runs.get(speaker.id)
        training = run and run.described()  # First, so that a finished run comes with its verdict.
        is_default = store.default() is speaker
        return described(speaker, model) | {"is_default": is_default, "training": training}

    @routes.delete("/speakers/{speaker_id}", status_code=204)
    def delete(speaker: Named) -> None:
        service.trainer.forget(speaker)
        with speaker.lock:  # No note is saved in between.
            if not speaker.folder.path.is_symlink():
                Notebook(speaker).delete_all()
            store.delete(speaker)

    @routes.put("/speakers/{speaker_id}/default")
    def choose(speaker: Named) -> dict[str, Any]:
        store.choose_default(speaker)
        return describe(speaker)

    @routes.put("/speakers/{speaker_id}/words")
    def set_words(
        speaker: Named, words: Annotated[list[str], Body(embed=True, max_length=_MOST_WORDS)]
    ) -> dict[str, Any]:
        typed = (
            Line(Path("The word list"), n, x.strip()) for n, x in enumerate(words, 1) if x.strip()
        )
        if len(entries := entries_in(list(typed))) > _MOST_WORDS:
            raise Refusal(400, "invalid_value", f"At most {_MOST_WORDS} are taken.", "words")
        speaker.set_words(map(str, entries))
        return describe(speaker)

    def keep(
        speaker: Speaker, upload: Upload, name: str | None, text: str | None
    ) -> dict[str, Any]:
        take = speaker.add_take(as_sent(upload.content, name or time.strftime(TAKE_NAME), text), ())
        return {"take": take.id, "speaker": describe(speaker)}

    @routes.post("/speakers/{speaker_id}/takes", status_code=201)
    async def add_take(
        speaker: Named,
        file: UploadFile,
        text: Text = None,
        transcript: UploadFile | None = None,  # a text file, in the place of `text`
        language: Text = None,
        name: Annotated[str | None, Form(max_length=_LONGEST_NAME)] = None,  # of a dropped file
        anyway: Annotated[bool, Form()] = False,
    ) -> dict[str, Any]:
        upload = await service.received(file)
        if transcript is not None:
            text = await run_in_threadpool(typed_words, transcript, store.scratch)
        text = " ".join((text or "").split()) or None
        if not anyway:
            await run_in_threadpool(
                check_take, model, upload.content, upload.seconds, text, language
            )
        return await run_in_threadpool(keep, speaker, upload, name, text)

    @routes.get("/speakers/{speaker_id}/takes/{take}")
    def play(speaker: Named, take: str) -> Response:
        return Response(speaker.audio_of(take), media_type="application/octet-stream")

    @routes.put("/speakers/{speaker_id}/takes/{take}")
    def retype(
        speaker: Named, take: str, text: Annotated[str, Body(embed=True, max_length=LONGEST_TEXT)]
    ) -> dict[str, Any]:
        speaker.retype_take(take, " ".join(text.split()) or None)
        return describe(speaker)

    @routes.delete("/speakers/{speaker_id}/takes/{take}")
    def delete_take(speaker: Named, take: str) -> dict[str, Any]:
        service.trainer.forget(speaker, take)
        speaker.delete_take(take)
        return describe(speaker)

    @routes.delete("/speakers/{speaker_id}/corrections/{correction}")
    def undo_correction(speaker: Named, correction: str) -> dict[str, Any]:
        speaker.delete_part(speaker.profile.corrections, correction)
        return describe(speaker)

    @routes.post("/speakers/{speaker_id}/documents", status_code=201)
    def add_document(speaker: Named, file: UploadFile) -> dict[str, Any]:
        speaker.add_document(document_of(file, store.scratch))
        return describe(speaker)

    @routes.delete("/speakers/{speaker_id}/documents/{document}")
    def delete_document(speaker: Named, document: str) -> dict[str, Any]:
        speaker.delete_part(speaker.profile.documents, document)
        return describe(speaker)

    @routes.post("/speakers/{speaker_id}/training", status_code=202)
    def train(
        speaker: Named, language: Annotated[str | None, Body(embed=True)] = None
    ) -> dict[str, Any]:
        service.trainer.start(speaker, language or None)
        return describe(speaker)

    @routes.delete("/speakers/{speaker_id}/training")
    def cancel(speaker: Named) -> dict[str, Any]:
        service.trainer.cancel(speaker)
        return describe(speaker)

    @routes.get("/speakers/{speaker_id}/model")
    def download(speaker: Named, format: downloads.Format) -> Response:
        with exporting:
            return downloads.download(model, speaker.profile, format, store.scratch)

    return routes
