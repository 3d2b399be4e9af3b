"""The routes of the page's editor: notes, dictation into them, and learning from their edits."""

import secrets
import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Depends, Form, Path, Query, Request, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, PlainTextResponse, Response

from adapt.api.transcript import Transcript
from adapt.features.spectral import MAX_RATE, MIN_RATE
from adapt.formats.files import write_atomically
from adapt.serve.notes.dictation import Dictations
from adapt.serve.notes.edits import Alignment, Offer
from adapt.serve.notes.learning import learn
from adapt.serve.notes.notebook import ID, Note, Notebook, NoteRecording
from adapt.serve.refusals import Refusal
from adapt.serve.service import Service, Upload
from adapt.serve.texts import LONGEST_TEXT

Id = Annotated[str, Path(pattern=ID)]
_TITLE_LETTERS = 60


def note_routes(service: Service) -> APIRouter:
    routes, dictations = APIRouter(prefix="/api/speakers/{speaker_id}"), Dictations(service)

    def notebook(speaker_id: str) -> Notebook:
        return Notebook(service.store.speaker(speaker_id))

    Book = Annotated[Notebook, Depends(notebook)]

    @routes.get("/notes")
    def search(book: Book, words: str = "") -> dict[str, Any]:
        wanted = words.casefold().split()
        found = (x for x in book.notes() if all(word in x.text.casefold() for word in wanted))
        return {"notes": [{"id": x.id, "title": _title(x), "changed": x.changed} for x in found]}

    @routes.post("/notes", status_code=201)
    async def add_file(
        request: Request, book: Book, file: UploadFile, language: Annotated[str, Form()] = ""
    ) -> dict[str, Any]:
        upload, code = await service.received(file), language or None
        profile = await run_in_threadpool(lambda: service.ready(book.speaker.profile, code, []))
        found = await service.transcribed(request, upload, profile, service.decoding)
        if not found.words:
            raise Refusal(422, "silent", "No speech was heard.")
        return await run_in_threadpool(_note_of_a_file, book, upload, found, code)

    @routes.get("/notes/{note}")
    def read(book: Book, note: Id) -> dict[str, Any]:
        return _described(book, book.read(note))

    @routes.put("/notes/{note}")
    def save(
        book: Book,
        note: Id,
        text: Annotated[str, Body(max_length=LONGEST_TEXT)],
        revision: Annotated[int, Body()],
        writer: Annotated[str, Body(pattern=ID)],
        placed: Annotated[dict[str, float], Body()],
    ) -> dict[str, Any]:
        with book.changing(note, may_be_new=True) as opened:
            is_stale = opened.revision > revision and opened.writer != writer
            if is_stale and opened.text != text:
                raise Refusal(409, "changed_elsewhere", "This note was changed in another window.")
            opened.text, opened.writer = text.encode(errors="replace").decode(), writer
            opened.revision, opened.changed = opened.revision + 1, time.time()
            for recording in opened.recordings:
                recording.placed = max(recording.placed, placed.get(recording.id, 0.0))
                recording.unplaced = [x for x in recording.unplaced if x[0] > recording.placed]
                recording.words = dictations.words_in(book, note, recording)
        return _described(book, opened)

    @routes.delete("/notes/{note}", status_code=204)
    def delete(book: Book, note: Id) -> None:
        book.delete(note)

    @routes.post("/notes/{note}/recordings/{recording}")
    async def dictate(
        request: Request,
        book: Book,
        note: Id,
        recording: Id,
        rate: Annotated[int, Query(ge=MIN_RATE, le=MAX_RATE)],
        offset: Annotated[int, Query(ge=0, multiple_of=2)],
        placed: Annotated[float, Query(ge=0, allow_inf_nan=False)],
        language: str = "",
        marks: bool = False,
        ends: bool = False,
    ) -> dict[str, Any]:
        how: dict[str, Any] = {"rate": rate, "language": language or None, "has_marks": marks}
        begun, audio = NoteRecording(id=recording, placed=placed, **how), await request.body()
        return await run_in_threadpool(
            dictations.receive, book, note, begun, offset, audio, ends=ends
        )

    @routes.get("/notes/{note}/recordings/{recording}")
    def play(book: Book, note: Id, recording: Id) -> Response:
        if book.read(note).recording(recording).is_open:
            raise Refusal(409, "still_open", "This dictation has not ended.")
        return FileResponse(book.audio_file(note, recording), media_type="application/octet-stream")

    @routes.get("/notes/{note}/words")
    def heard(book: Book, note: Id) -> dict[str, Any]:
        return book.read(note).model_dump(include={"recordings": {"__all__": {"id", "words"}}})

    @routes.get("/notes/{note}/subtitles")
    def subtitles(book: Book, note: Id, format: Literal["srt", "vtt"]) -> Response:
        found = book.read(note)
        if not any(recording.words for recording in found.recordings):
            raise Refusal(400, "not_dictated", "Nothing was dictated into this note.")
        return PlainTextResponse(_aligned(book, found).transcript().formatted(format))

    @routes.post("/notes/{note}/corrections")
    def correct(
        book: Book, note: Id, offers: Annotated[list[Offer], Body(embed=True)]
    ) -> dict[str, Any]:
        found = book.read(note)
        learn(service, book, found, [x for x in _offers(book, found) if x in offers])
        return read(book, note)

    @routes.get("/marks")
    def own_marks(book: Book) -> dict[str, Any]:
        return {"lines": book.own_marks}

    @routes.put("/marks")
    def set_own_marks(book: Book, lines: Annotated[list[str], Body(embed=True)]) -> dict[str, Any]:
        book.set_own_marks(lines)
        return own_marks(book)

    return routes


def _note_of_a_file(
    book: Notebook, upload: Upload, found: Transcript, language: str | None
) -> dict[str, Any]:
    words = list(found.words)
    recording = NoteRecording(
        id=secrets.token_hex(16), language=language, seconds=found.seconds, words=words
    )
    with book.changing(secrets.token_hex(16), may_be_new=True) as note:
        note.text, note.recordings = found.text, [recording]
    write_atomically(book.audio_file(note.id, recording.id), upload.content, private=True)
    return _described(book, note)


def _described(book: Notebook, note: Note) -> dict[str, Any]:
    recordings = [
        recording.model_dump(include={"id", "rate", "seconds", "placed"})
        | {"is_unfinished": recording.is_open or bool(recording.unplaced)}
        for recording in note.recordings
    ]
    offers = [offer._asdict() for offer in _offers(book, note)]
    content = note.model_dump(include={"id", "text", "revision"})
    return content | {"recordings": recordings, "offers": offers}


def _offers(book: Notebook, note: Note) -> list[Offer]:
    is_dictating = any(recording.is_open for recording in note.recordings)
    return [] if is_dictating else list(_aligned(book, note).offers())


def _aligned(book: Notebook, note: Note) -> Alignment:
    return Alignment(note, list(map(book.marks_of, note.recordings)))


def _title(note: Note) -> str:
    return note.text.strip().partition("\n")[0][:_TITLE_LETTERS]
