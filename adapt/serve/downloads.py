"""A speaker's model as one file, of which nothing stays behind however its download ends."""

import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Literal

from fastapi.responses import StreamingResponse

from adapt.api.model import Model
from adapt.api.profile import Profile

Format = Literal["profile", "transformers", "ct2", "ggml", "onnx"]
_PART_BYTES = 1 << 20


def download(model: Model, profile: Profile, form: Format, scratch: Path) -> StreamingResponse:
    """A profile comes without the speaker's recordings, documents and corrections."""
    with TemporaryDirectory(dir=scratch) as work:
        folder = Path(work, "profile" if form == "profile" else f"model-{form}")
        if form == "profile":
            profile.save(folder, keep_speech=False)
        else:
            model.export(folder, profile=profile, format=form)
        file = TemporaryFile(dir=scratch)  # noqa: SIM115  It has no name, and the response closes it.
        name = _packed(folder, form, file)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Length": str(file.tell()),
    }
    return StreamingResponse(_parts(file), headers=headers, media_type="application/octet-stream")


def _packed(folder: Path, form: Format, file: IO[bytes]) -> str:
    """The name that the file is to have."""
    if form == "ggml":
        with (path := next(folder.glob("*.bin"))).open("rb") as weights:
            shutil.copyfileobj(weights, file)
        return path.name
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("[!.]*")):
            archive.write(path, path.relative_to(folder.parent))
    return f"{folder.name}.zip"


def _parts(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_PART_BYTES), b"")
