"""The part of the user's audio that a frontend is fitted on."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from adapt.data.readers.corpus_objects import read_corpus_object
from adapt.data.readers.sources import read_listed_speech
from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.features.context import smooth
from adapt.features.digital_silence import dither_spectrum, is_digital_silence
from adapt.formats.audio import (
    audio_by_speaker,
    audio_files,
    read_audio,
    resample,
    warn_of_resampling,
)
from adapt.methods import Utterances
from adapt.methods.core.training_audio import MOST_SECONDS, TrainingAudio

log = logging.getLogger(__name__)
Source = str | Path | Tensor | Callable[[], tuple[Tensor, int]]  # the last gives samples and rate
Audio = Sequence[Source] | Tensor
PAUSE, SPEECH = 0, 1
_MOST_FRAMES = 600_000
_LEAST_FRAMES = 1000
_TURN_FRAMES = 4500  # A speaker with more counts as several, so that few speakers still vary.
_BATCH_FRAMES = 40_000
_PIECE_SECONDS = 20  # so that a long recording is drawn as often as many short ones
_SPEECH_LEVEL = 0.4  # of the way from a recording's quiet frames to its loud ones


def sources_of(
    audio: Any, speakers: Sequence[str] | None, *, allow_commands: bool
) -> tuple[Audio, Sequence[str] | None]:
    """The recordings of a path or a corpus object, and their speakers. A list stays as it is."""
    is_path = isinstance(audio, str | os.PathLike)
    utterances = None if is_path else read_corpus_object(audio)
    if not is_path and utterances is None:
        return audio, speakers
    if speakers is not None:
        raise AdaptError("a folder or a corpus names its own speakers; `speakers` goes with a list")
    if is_path:
        path = Path(audio).expanduser()
        utterances = read_listed_speech(path, allow_commands=allow_commands)
    if utterances is not None:
        return [u.load for u in utterances], [u.speaker for u in utterances]
    owners = {file: name for name, files in audio_by_speaker(path).items() for file in files}
    return list(owners), list(owners.values())


def sample_speech(audio: Audio, speakers: Sequence[str] | None, fbank: Fbank) -> list[Utterances]:
    """Log mel spectra, with `PAUSE` or `SPEECH` as states. Speakers take turns, up to a limit."""
    problems: list[str] = []
    rates, dither = set[int](), dither_spectrum(fbank)

    def spectra(source: Source) -> Tensor:
        try:
            samples, rate = samples_of(source, fbank.sample_rate)
        except AdaptError as error:
            if hasattr(source, "shape"):  # A mistake in the program, not one bad file of many.
                raise
            problems.append(str(error))
            samples, rate = torch.empty(0), fbank.sample_rate
        rates.add(rate)
        found = fbank.spectra(resample(samples, rate, fbank.sample_rate)[None])[0][0]
        return found[~is_digital_silence(found, dither)]

    groups = _by_speaker(audio, speakers)
    order = torch.randperm(len(groups), generator=torch.Generator().manual_seed(0)).tolist()
    waiting = deque(_turns(map(spectra, groups[index])) for index in order)
    batches: list[list[list[Tensor]]] = []
    frames = 0
    while waiting and frames < _MOST_FRAMES:
        if not (turn := next(speaker := waiting.popleft(), None)):
            continue
        waiting.append(speaker)
        if frames >= len(batches) * _BATCH_FRAMES:
            batches.append([])
        batches[-1].append(turn)
        frames += sum(map(len, turn))
    for problem in problems:
        log.warning("Left out: %s", problem)
    warn_of_resampling(rates, fbank.sample_rate)
    if frames < _LEAST_FRAMES:
        seconds = fbank.shift / fbank.sample_rate
        raise AdaptError(
            f"fitting needs at least {_LEAST_FRAMES * seconds:.0f} s of audio, and there are "
            f"{frames * seconds:.1f} that are not digital silence"
        )
    sample = [_labelled(batch) for batch in batches]
    states = torch.cat([torch.as_tensor(batch.states) for batch in sample])
    if states.bincount(minlength=2).min() < _LEAST_FRAMES // 20:
        raise AdaptError("the audio has no changes of loudness, so it cannot be speech")
    return sample


def sample_audio(audio: Audio, speakers: Sequence[str] | None, fbank: Fbank) -> TrainingAudio:
    """Waveforms, by speakers in turn. `sample_speech` names those that cannot be read."""
    rate, waveforms, seconds = fbank.sample_rate, [], 0.0
    turns = zip_longest(*_by_speaker(audio, speakers))
    for source in (source for turn in turns for source in turn if source is not None):
        with suppress(AdaptError):
            if (samples := resample(*samples_of(source, rate), rate)).any():
                waveforms += samples.half().split(_PIECE_SECONDS * rate)
                seconds += len(samples) / rate
        if seconds > MOST_SECONDS:
            break
    return TrainingAudio(fbank, waveforms, waveforms, partial(read_noises, rate=rate))


def read_noises(path: str, rate: int) -> list[Tensor]:
    """A recording, or those of a folder, each (samples,) at `rate` Hz."""
    files = audio_files(Path(path).expanduser())
    found = {file: resample(*read_audio(file), rate) for file in files}
    if silent := [file for file, samples in found.items() if not samples.any()]:
        raise AdaptError(f"{silent[0]} is silent, so it cannot be a noise")
    return list(found.values())


def _by_speaker(audio: Audio, speakers: Sequence[str] | None) -> list[Sequence[Source]]:
    if speakers is not None and len(speakers) != len(audio):
        raise AdaptError(f"{len(audio)} recordings came with {len(speakers)} speakers")
    groups: dict[object, list[Source]] = {}
    for index, source in enumerate(audio):
        groups.setdefault(index if speakers is None else speakers[index], []).append(source)
    return list(groups.values())


def samples_of(source: Source, rate: int) -> tuple[Tensor, int]:
    """With their rate, which for a waveform is taken to be `rate`."""
    if isinstance(source, str | Path):
        return read_audio(Path(source))
    if callable(source):
        return source()
    source = torch.as_tensor(source)
    if source.ndim != 1 or not source.is_floating_point() or not source.isfinite().all():
        raise AdaptError(
            "each waveform must be finite and floating point, of shape (samples,), not "
            f"{source.dtype} {tuple(source.shape)}"
        )
    return source.detach().to("cpu", torch.float32), rate


def _turns(recordings: Iterator[Tensor]) -> Iterator[list[Tensor]]:
    turn: list[Tensor] = []
    for piece in chain.from_iterable(spectra.split(_TURN_FRAMES) for spectra in recordings):
        turn += [piece] * (len(piece) > 0)
        if sum(map(len, turn)) >= _TURN_FRAMES:
            yield turn
            turn = []
    yield turn


def _labelled(turns: list[list[Tensor]]) -> Utterances:
    pieces = [piece for turn in turns for piece in turn]
    spectra, lengths = torch.cat(pieces), torch.tensor(list(map(len, pieces)))
    energies = smooth(spectra.mean(1, keepdim=True), lengths, 3)[:, 0].split(lengths.tolist())
    states = [e > e.quantile(0.1).lerp(e.quantile(0.95), _SPEECH_LEVEL) for e in energies]
    speakers = torch.repeat_interleave(torch.tensor(list(map(len, turns))))
    return Utterances(spectra, lengths, speakers, torch.cat(states).long(), spectra)
