"""lhotse's cuts and Hugging Face's datasets, known by their classes, so neither is imported."""

import io
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from adapt.data.readers.manifest import COLUMNS, read_manifest
from adapt.data.utterance import Recording, Utterance, as_id
from adapt.errors import AdaptError, listing
from adapt.formats.audio.sound import NamedBytes
from adapt.formats.tables import Row, column_name
from adapt.formats.text import Line, split_words

log = logging.getLogger(__name__)
_MOST_STREAMED_BYTES = 1 << 30  # A stream may be endless, or larger than memory.
_BYTES_AN_ENTRY = 2000  # apart from its audio
_OVERHANG = 0.05  # seconds by which a supervision may pass its cut and keep its text
_DATASET = Path("the dataset")  # in messages, where a manifest has its file


@dataclass(frozen=True)
class _HeldRecording(Recording):
    """Audio that another library reads when it is needed. Its `source` is a name for messages."""

    fetch: Callable[[], Path | bytes]

    def open(self) -> Path | bytes:
        try:
            found = self.fetch()
        except Exception as error:  # Their errors have no common class.
            cause = str(error).strip().partition("\n")[0]
            raise AdaptError(f"{self.source} cannot be read: {cause}") from error
        return found if isinstance(found, Path) else NamedBytes.of(found, str(self.source))


def read_corpus_object(corpus: Any) -> list[Utterance] | None:
    """The utterances of a `CutSet`, a list of cuts or a dataset, in order. Otherwise None."""
    if _is_instance(corpus, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise AdaptError(f"choose one of the dataset's splits: {listing(list(map(str, corpus)))}")
    if _is_instance(corpus, "lhotse", "RecordingSet", "SupervisionSet"):
        raise AdaptError(f"make cuts of the {type(corpus).__name__}, with CutSet.from_manifests")
    first = corpus[0] if isinstance(corpus, list | tuple) and corpus else None
    if _is_instance(corpus, "datasets", "Dataset", "IterableDataset"):
        utterances = _read_dataset(corpus)
    elif _is_instance(corpus, "lhotse", "CutSet") or _is_instance(first, "lhotse", "Cut"):
        utterances = _read_cuts(corpus)
    else:
        return None
    if not utterances:
        raise AdaptError(f"the {type(corpus).__name__} has no utterances")
    return utterances


def _is_instance(value: object, library: str, *classes: str) -> bool:
    return any(
        kind.__name__ in classes and kind.__module__.partition(".")[0] == library
        for kind in type(value).__mro__
    )


def _read_cuts(cuts: Any) -> list[Utterance]:
    """An utterance for each supervision, and for each cut that has none."""
    if getattr(cuts, "is_lazy", False):
        cuts = _within_memory(cuts, lambda cut: cut.is_in_memory and 2 * (cut.num_samples or 0))
    found: dict[str, Utterance] = {}
    for cut in cuts:
        if not cut.has_recording:
            raise AdaptError(f"the cut {cut.id} has no recording, and this needs audio")
        if not cut.supervisions:
            _add(found, cut.id, None, None, partial(_cut_audio, cut, 0, cut.duration, None))
        for said in cut.supervisions:
            start, end = max(0, said.start), min(cut.duration, said.end)
            is_whole = end - start > said.duration - _OVERHANG
            if end > start:
                fetch = partial(_cut_audio, cut, start, end, said.channel)
                _add(found, said.id, said.speaker, said.text if is_whole else None, fetch)
    return list(found.values())


def _cut_audio(cut: Any, start: float, end: float, channel: int | list[int] | None) -> bytes:
    """lhotse loads it, with whatever it mixes in or perturbs."""
    if end - start < cut.duration:
        cut = cut.truncate(offset=start, duration=end - start, preserve_id=True)
    if channel is not None and _is_instance(cut, "lhotse", "MultiCut"):
        cut = cut.with_channels(channel)
    return _as_wav(cut.load_audio(), cut.sampling_rate)


def _read_dataset(dataset: Any) -> list[Utterance]:
    """Its columns are named as a manifest's are. The audio is decoded as any file's is."""
    dataset, features = dataset.with_format(None), dataset.features or {}
    typed = [name for name, kind in features.items() if _is_instance(kind, "datasets", "Audio")]
    for name in typed:
        dataset = dataset.cast_column(name, replace(features[name], decode=False))
    if (first := next(rows := iter(dataset), None)) is None:
        return []
    text, speaker, key = (_column(first, kind) for kind in ("text", "speaker", "id"))
    if not (audio := _column(typed or first, "audio") or next(iter(typed), None)):
        raise AdaptError(
            f"the dataset has {listing(list(first))}, and needs a column of the type Audio or "
            f"one of {listing(COLUMNS['audio'])}"
        )
    rows = chain([first], rows)
    if is_stream := _is_instance(dataset, "datasets", "IterableDataset"):
        rows = _within_memory(rows, lambda row: _bytes_held(row[audio]))
    if isinstance(first[audio], str):  # names of files, perhaps with spans
        lines = [Row(Line(_DATASET, number, "{}"), row) for number, row in enumerate(rows, 1)]
        return read_manifest(_DATASET, lines, None, allow_commands=False)
    for column, name in (("text", text), ("speaker", speaker)):
        if not name:
            log.warning("The dataset has no column %s", " or ".join(COLUMNS[column]))
    if not is_stream and (labels := [name for name in (text, speaker, key) if name]):
        rows = iter(dataset.select_columns(labels))  # The audio stays on disk until it is needed.
    found: dict[str, Utterance] = {}
    for index, row in enumerate(rows):
        if not isinstance(words := row.get(text), str | None):
            raise AdaptError(f"row {index} of the dataset: {text} must be text, not {words!r:.40}")
        holder, place = ([row], 0) if is_stream else (dataset, index)
        fetch = partial(_row_audio, holder, place, audio)
        _add(found, row.get(key, f"row-{index}"), row.get(speaker), words, fetch)
    return list(found.values())


def _column(names: Iterable[str], kind: str) -> str | None:
    spelt = {column_name(name): name for name in names}
    return next((spelt[name] for name in COLUMNS[kind] if name in spelt), None)


def _row_audio(rows: Any, index: int, column: str) -> Path | bytes:
    if (audio := rows[index][column]) is None:
        raise AdaptError("its audio is missing")
    if not isinstance(audio, Mapping) or "array" in audio:  # It has been decoded already.
        return _as_wav(audio["array"], audio["sampling_rate"])
    if audio.get("bytes") is not None:
        return audio["bytes"]
    if "://" not in audio["path"]:
        return Path(audio["path"])
    with sys.modules["datasets.utils.file_utils"].xopen(audio["path"], "rb") as file:
        return file.read()  # from an archive, or from where the dataset is streamed


def _bytes_held(audio: Any) -> int:
    if isinstance(audio, str | None):
        return 0
    if isinstance(audio, Mapping) and "array" not in audio:
        return len(audio.get("bytes") or b"")
    samples = audio["array"]
    return getattr(samples, "nbytes", 32 * len(samples))  # A list holds each as an object.


def _within_memory(stream: Iterable[Any], audio_bytes: Callable[[Any], int]) -> Iterator[Any]:
    held = 0
    for count, entry in enumerate(stream):
        if held > _MOST_STREAMED_BYTES:
            log.warning("Only the first %d entries of the stream are read: shuffle it", count)
            return
        held += _BYTES_AN_ENTRY + audio_bytes(entry)
        yield entry


def _add(
    found: dict[str, Utterance],
    name: object,
    speaker: object,
    text: str | None,
    fetch: Callable[[], Path | bytes],
) -> None:
    """Ids may repeat, as a supervision's does in each window of its recording."""
    if (key := as_id(str(name))) in found:
        key = f"{key}-{len(found)}"
    words = None if text is None else tuple(split_words(text))
    talker = key if speaker in (None, "") else as_id(str(speaker))
    found[key] = Utterance(key, talker, words, _HeldRecording(key, fetch))


def _as_wav(samples: Any, rate: int) -> bytes:
    """Of samples (samples,) or (channels, samples), which then pass the checks of any file."""
    if (values := np.asarray(samples)).dtype.kind != "f":
        raise AdaptError(f"samples must be floats from -1 to 1, not {values.dtype}")
    soundfile.write(file := io.BytesIO(), values.T, int(rate), "FLOAT", format="WAV")
    return file.getvalue()
