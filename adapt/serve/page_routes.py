"""The routes of the page: speakers, their takes and words, training, dictation and downloads."""

import shutil
import threading
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from tempfile import mkdtemp
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Depends, Form, Request, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from adapt.api.profile import Profile
from adapt.errors import AdaptError
from adapt.serve.service import Service, Upload
from adapt.serve.store import Speaker
from adapt.serve.take_checks import check_take

Download = Literal["profile", "transformers", "ct2", "ggml"]
Text = Annotated[str | None, Form(max_length=200_000)]


def page_routes(service: Service) -> APIRouter:
    routes, store, model = APIRouter(prefix="/api"), service.store, service.model
    exporting = threading.Lock()  # Each export holds a second model in memory.

    def named(speaker_id: str) -> Speaker:
        return store.speaker(speaker_id)

    Named = Annotated[Speaker, Depends(named)]

    @routes.get("/speakers")
    def speakers() -> dict[str, Any]:
        prompts = files(__package__).joinpath("prompts.txt").read_text("utf-8").splitlines()
        listed = [{"id": own.id, "name": own.name} for own in store.speakers()]
        return {
            "model": model.name,
            "formats": model.formats,
            "speakers": listed,
            "prompts": prompts,
        }

    @routes.post("/speakers", status_code=201)
    def create(name: Annotated[str, Body(embed=True)]) -> dict[str, Any]:
        return describe(store.create(name))

    @routes.get("/speakers/{speaker_id}")
    def describe(speaker: Named) -> dict[str, Any]:
        run, content = service.trainer.runs.get(speaker.id), dict[str, Any](words=[], problem=None)
        training = run and run.described()  # First, so that a finished run comes with its verdict.
        try:
            profile = model.enroll([], profile=speaker.profile, words=[])
            content |= {"words": profile.words, "language": profile.language}
        except AdaptError as error:
            content["problem"] = str(error)
        return content | {
            "id": speaker.id,
            "name": speaker.name,
            "is_default": store.default() is speaker,
            "takes": list(map(asdict, speaker.takes())),
            "verdict": speaker.notes.get("verdict"),
            "training": training,
        }

    @routes.delete("/speakers/{speaker_id}", status_code=204)
    def delete(speaker: Named) -> None:
        service.trainer.cancel(speaker)
        speaker.delete()

    @routes.put("/speakers/{speaker_id}/default")
    def choose(speaker: Named) -> dict[str, Any]:
        store.choose_default(speaker)
        return describe(speaker)

    @routes.put("/speakers/{speaker_id}/words")
    def set_words(
        speaker: Named, words: Annotated[list[str], Body(embed=True, max_length=5000)]
    ) -> dict[str, Any]:
        speaker.set_words(words)
        return describe(speaker)

    def keep(
        speaker: Speaker, upload: Upload, text: str | None, heard: str | None
    ) -> dict[str, Any]:
        take = speaker.add_take(upload.content, text, upload.seconds)
        with speaker.lock:
            listed = speaker.profile.words
            missed = model.missed_words(text or "", heard) if heard is not None else ()
            if new := [word for word in missed if word not in listed]:
                speaker.set_words([*listed, *new])
        return {"take": take.id, "new_words": new, "speaker": describe(speaker)}

    @routes.post("/speakers/{speaker_id}/takes", status_code=201)
    async def add_take(
        speaker: Named,
        file: UploadFile,
        text: Text = None,
        heard: Text = None,  # of a dictation that `text` corrects
        language: Text = None,
        anyway: Annotated[bool, Form()] = False,
    ) -> dict[str, Any]:
        upload, text = await service.received(file), " ".join((text or "").split()) or None
        if not anyway:
            await run_in_threadpool(
                check_take, model, upload.content, upload.seconds, text, language
            )
        return await run_in_threadpool(keep, speaker, upload, text, heard)

    @routes.get("/speakers/{speaker_id}/takes/{take}")
    def play(speaker: Named, take: str) -> FileResponse:
        return FileResponse(speaker.audio_of(take), media_type="application/octet-stream")

    @routes.delete("/speakers/{speaker_id}/takes/{take}")
    def delete_take(speaker: Named, take: str) -> dict[str, Any]:
        speaker.delete_take(take)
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

    @routes.post("/speakers/{speaker_id}/dictation")
    async def dictate(
        request: Request, speaker: Named, file: UploadFile, language: Text = None
    ) -> dict[str, Any]:
        def profile() -> Profile:
            return model.enroll([], profile=speaker.profile, language=language, words=[])

        upload, own = await service.received(file), await run_in_threadpool(profile)
        found = await service.transcribed(request, upload, own, service.decoding)
        return {"text": found.text, "words": list(map(asdict, found.words))}

    @routes.get("/speakers/{speaker_id}/model")
    def download(speaker: Named, format: Download) -> FileResponse:
        scratch = Path(mkdtemp(prefix="adapt-download-"))
        try:
            with exporting:
                path = _packed(service, speaker.profile, format, scratch)
        except BaseException:
            shutil.rmtree(scratch)
            raise
        return FileResponse(
            path, filename=path.name, background=BackgroundTask(shutil.rmtree, scratch)
        )

    return routes


def _packed(service: Service, profile: Profile, form: Download, scratch: Path) -> Path:
    """One file. A profile comes without the speaker's recordings."""
    folder = scratch / ("profile" if form == "profile" else f"model-{form}")
    if form == "profile":
        profile.save(folder, keep_speech=False)
    else:
        service.model.export(folder, profile=profile, format=form)
    if form == "ggml":
        return next(folder.glob("*.bin"))
    return Path(shutil.make_archive(str(folder), "zip", scratch, folder.name))
