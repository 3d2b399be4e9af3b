"""The frontend itself: a filterbank, and a chain of steps behind it."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, listing
from adapt.features import Fbank
from adapt.features.digital_silence import dither_spectrum
from adapt.features.layout import speaker_rows, valid_frames
from adapt.features.whisper import WhisperFbank
from adapt.frontend.fitting import fit_chain
from adapt.frontend.sampling import sources_of
from adapt.frontend.state import FrontendState
from adapt.frontend.step import Padded, Step, apply, dithered, enroll
from adapt.frontend.storage import load_chain, save_chain
from adapt.frontend.stream import Stream

Speakers = Tensor | Sequence[Hashable]


class Frontend(nn.Module):
    """Adapted features from waveforms, with no transcript. Get one from `fit` or `load`.

    It computes in float32 with float64 statistics, also under autocast or after `.half()`. Frozen
    with `requires_grad_(False)`, or under `no_grad`, it takes faster paths.

    Examples:
        >>> import torch
        >>> frontend = Frontend.fit("recordings")
        >>> features, lengths = frontend(torch.randn(2, 16000) / 10, torch.tensor([16000, 8000]))
        >>> lengths.tolist()
        [98, 48]
    """

    dither: Tensor

    def __init__(self, fbank: Fbank, steps: Mapping[str, Step]) -> None:
        super().__init__()
        self.fbank, self.steps = fbank, nn.ModuleDict(steps)
        self.register_buffer("dither", dither_spectrum(fbank), persistent=False)

    @classmethod
    def fit(
        cls,
        audio: str | Path | Iterable[Any],
        steps: Sequence[str] | None = None,
        *,
        speakers: Speakers | None = None,
        sample_rate: int = 16000,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        kind: str = "mfcc",
        allow_commands: bool = False,
    ) -> Self:
        """Learn from speech, which needs no transcripts.

        Args:
            audio: A folder whose subfolders are speakers, a Kaldi data folder or a manifest; a
                lhotse `CutSet` or a Hugging Face dataset; or a list of files or of waveforms.
            steps: Any of `reconstruct`, `vtln`, `mvn`, `cmllr`, `basis_cmllr`, `ivector_rdlt` and
                `ivectors`. The default is `vtln` for "fbank", and otherwise `basis_cmllr`.
            speakers: With a list, an id for each recording. By default all differ.
            sample_rate: That of the frontend, and of waveforms. Other audio is resampled.
            settings: Arguments for each of the steps, and for `features`.
            kind: "mfcc" for cepstra with their deltas, "fbank" for 80 log mel energies, or
                "whisper" for what a Whisper model takes.
            allow_commands: Whether to run the shell commands that a list names as its audio.
        """
        names = None if speakers is None else _names(speakers)
        speech = sources_of(audio, names, allow_commands=allow_commands)
        return cls(*fit_chain(*speech, steps, sample_rate, settings or {}, kind))

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        return cls(*load_chain(Path(folder).expanduser()))

    def save(self, folder: str | Path) -> None:
        save_chain(Path(folder).expanduser(), self.fbank, self.chain)

    @property
    def chain(self) -> dict[str, Step]:
        return dict(self.steps.items())  # type: ignore[arg-type]

    @property
    def sample_rate(self) -> int:
        return self.fbank.sample_rate

    @property
    def dimension(self) -> int:
        """Of the features."""
        return reduce(
            lambda width, step: step.width(width), self.chain.values(), self.fbank.mel_bins
        )

    def forward(
        self,
        waveforms: Tensor,
        lengths: Tensor | None = None,
        speakers: Speakers | None = None,
        *,
        state: FrontendState | None = None,
        sample_rate: int | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Padded waveforms (B, samples) in [-1, 1] to features (B, T, D), and their lengths (B,).

        Each utterance adapts alone, unless it shares its id in `speakers` with others. With a
        `state` nothing is estimated: its one speaker serves all, or `speakers` choose among
        several. `sample_rate` is only checked. Whisper's features are (B, D, T) instead, padded to
        3000 frames as its own are.
        """
        with torch.autocast(self.fbank.window.device.type, enabled=False):
            spectra, lengths = self._spectra(waveforms, lengths, sample_rate)
            features = spectra.new_zeros(*spectra.shape[:2], self.dimension)
            if spectra.shape[:2].numel():
                part = Padded(spectra, lengths, _rows(lengths, speakers, state))
                features = self.run([part], len(lengths), self._estimates(state))[0][0].features
            if isinstance(self.fbank, WhisperFbank):
                features = self.fbank.windows(features, lengths)
        return features, lengths

    def resynthesise(
        self,
        waveforms: Tensor,
        lengths: Tensor | None = None,
        speakers: Speakers | None = None,
        *,
        state: FrontendState | None = None,
        sample_rate: int | None = None,
    ) -> Tensor:
        """The waveforms (B, samples), filtered to have about the adapted spectra.

        They suit any network or program that takes audio. The frontend must be of the kind
        "whisper", and the arguments are those of a call.
        """
        if not isinstance(self.fbank, WhisperFbank):
            raise AdaptError('only a frontend of the kind "whisper" can give waveforms')
        with torch.autocast(self.fbank.window.device.type, enabled=False):
            spectra, frames = self._spectra(waveforms, lengths, sample_rate)
            audio = waveforms.to(spectra)
            if not spectra.shape[:2].numel():
                return audio
            part = Padded(spectra, frames, _rows(frames, speakers, state))
            (adapted,), _ = self._through_steps([part], len(frames), self._estimates(state))
            if lengths is None:
                return self.fbank.filtered(audio, adapted.features - spectra)
            heard = valid_frames(audio, torch.as_tensor(lengths, device=audio.device))
            filtered = self.fbank.filtered(audio.where(heard, 0), adapted.features - spectra)
            return filtered.where(heard, 0)

    def enroll(
        self,
        waveforms: Tensor,
        lengths: Tensor | None = None,
        speakers: Speakers | None = None,
        *,
        sample_rate: int | None = None,
    ) -> FrontendState:
        """The state of each of the `speakers`. Without ids, all the audio is of one speaker."""
        with torch.autocast(self.fbank.window.device.type, enabled=False):
            spectra, lengths = self._spectra(waveforms, lengths, sample_rate)
            if len(spectra) == 0:
                raise AdaptError("enrolment needs at least one waveform")
            names = ["0"] * len(lengths) if speakers is None else _names(speakers)
            known = FrontendState(tuple(dict.fromkeys(names)), {})
            # One frame of padding lets audio that is shorter than a frame through.
            part = Padded(
                nn.functional.pad(spectra, (0, 0, 0, 1)), lengths, _rows(lengths, names, known)
            )
            return FrontendState(known.speakers, self.run([part], len(known.speakers))[1])

    def stream(
        self,
        *,
        block: float = 0.2,
        half_life: float | None = None,
        state: FrontendState | None = None,
    ) -> Stream:
        """For one speaker's audio in chunks. The estimates are renewed every `block` seconds.

        The weight of past speech halves every `half_life` seconds. A `state` is used as it is.
        """
        if isinstance(self.fbank, WhisperFbank):
            raise AdaptError(
                "Whisper's features depend on the loudest frame of a whole window, so they cannot "
                "be streamed: call the frontend on each window, with a `state`"
            )
        if state is not None and len(state.speakers) != 1:
            raise AdaptError("a stream has one speaker: pass state[id]")
        return Stream(self.fbank, self.chain, block, half_life, self._estimates(state))

    def run(
        self, parts: list[Padded], speaker_count: int, given: Mapping[str, Tensor] | None = None
    ) -> tuple[list[Padded], dict[str, Tensor]]:
        """Spectra through the chain. Also gives the estimates, which are made unless `given`."""
        parts, estimates = self._through_steps(parts, speaker_count, given)
        if isinstance(fbank := self.fbank, WhisperFbank):
            parts = [replace(x, features=fbank.scaled(x.features, x.lengths)) for x in parts]
        return parts, estimates

    def _through_steps(
        self, parts: list[Padded], speaker_count: int, given: Mapping[str, Tensor] | None
    ) -> tuple[list[Padded], dict[str, Tensor]]:
        spectra, chain, inputs = parts, self.chain, dict[str, list[Padded]]()
        estimates, parts = dict(given or {}), [dithered(part, self.dither) for part in parts]
        wanted = {name for step in chain.values() for name in step.also_reads}
        for name, step in chain.items():
            if name in wanted:
                inputs[name] = parts
            for earlier in step.also_reads:
                parts = list(map(Padded.beside, parts, inputs[earlier]))
            if step.rounds and name not in estimates:
                estimates[name] = enroll(step, parts, speaker_count)
            parts = [apply(step, part, estimates.get(step.borrows or name)) for part in parts]
        if isinstance(self.fbank, WhisperFbank):
            parts = list(map(_with_silence_kept, parts, spectra))
        return parts, estimates

    def _spectra(
        self, waveforms: Tensor, lengths: Tensor | None, sample_rate: int | None
    ) -> tuple[Tensor, Tensor]:
        window = self.fbank.window
        if sample_rate not in (None, self.sample_rate):
            raise AdaptError(
                f"the frontend takes audio at {self.sample_rate} Hz, not {sample_rate}: resample it"
            )
        _check_waveforms(waveforms, window.device)
        waveforms = waveforms.to(window.dtype)
        if lengths is not None:
            lengths = _checked_lengths(torch.as_tensor(lengths), waveforms)
            waveforms = waveforms.where(valid_frames(waveforms, lengths), 0)
        return self.fbank.spectra(waveforms, lengths)

    def _estimates(self, state: FrontendState | None) -> dict[str, Tensor] | None:
        if state is None:
            return None
        needed = [name for name, step in self.chain.items() if step.rounds]
        if set(needed) != state.estimates.keys():
            raise AdaptError(
                f"the state is of another frontend: it has {listing(state.estimates)}, "
                f"not {listing(needed)}"
            )
        return state.to(self.fbank.window.device).estimates

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Half precision would ruin the likelihoods, so a cast to it only moves the tensors."""

        def convert(tensor: Tensor) -> Tensor:
            result = fn(tensor)
            halved = result.dtype in (torch.float16, torch.bfloat16)
            return tensor.to(result.device) if halved else result

        return super()._apply(convert, recurse)


def _with_silence_kept(adapted: Padded, plain: Padded) -> Padded:
    """Whisper knows digital silence, so that stays as it was."""
    assert adapted.ignored is not None
    spectra = plain.features.where(adapted.ignored[..., None], adapted.features)
    return replace(adapted, features=spectra)


def _check_waveforms(waveforms: Tensor, device: torch.device) -> None:
    if not isinstance(waveforms, Tensor):
        raise AdaptError(f"waveforms must be a tensor, not {type(waveforms).__name__}")
    if not waveforms.is_floating_point():
        raise AdaptError(
            f"waveforms must be floating point in [-1, 1], not {waveforms.dtype}: divide 16-bit "
            "samples by 32768"
        )
    if waveforms.ndim != 2 or waveforms.shape[0] > 100 * max(1, waveforms.shape[1]) > 0:
        raise AdaptError(
            f"waveforms must be of shape (batch, samples), with one channel, not "
            f"{tuple(waveforms.shape)}"
        )
    if waveforms.device != device:
        raise AdaptError(f"the waveforms are on {waveforms.device}, and the frontend on {device}")


def _checked_lengths(lengths: Tensor, waveforms: Tensor) -> Tensor:
    count, samples = waveforms.shape
    if lengths.shape != (count,) or lengths.is_floating_point():
        raise AdaptError(
            f"lengths must be {count} whole numbers of samples, not {lengths.dtype} "
            f"{tuple(lengths.shape)}"
        )
    # Reading them back from a device, or in a compiled graph, would stall it.
    readable = lengths.device.type == "cpu" and not torch.compiler.is_compiling()
    if readable and ((lengths < 0) | (lengths > samples)).any():
        raise AdaptError(f"lengths must be from 0 to {samples}, not {lengths.tolist()}")
    return lengths.to(waveforms.device, torch.long).clamp(0, samples)


def _rows(lengths: Tensor, speakers: Speakers | None, state: FrontendState | None) -> Tensor:
    """Each utterance's row among the estimates."""
    if speakers is None:
        if state is None:
            return torch.arange(len(lengths), device=lengths.device)
        if len(state.speakers) != 1:
            raise AdaptError("the state has several speakers: pass `speakers`, or state[id]")
        return torch.zeros_like(lengths)
    if isinstance(speakers, str) or getattr(speakers, "shape", (len(speakers),)) != lengths.shape:
        raise AdaptError(f"speakers must hold an id for each of the {len(lengths)} utterances")
    if state is not None:
        return lengths.new_tensor(state.rows(_names(speakers)))
    if isinstance(speakers, Tensor):
        return speaker_rows(speakers.to(lengths.device))
    names = _names(speakers)
    return lengths.new_tensor([names.index(name) for name in names])


def _names(speakers: Speakers) -> list[str]:
    return [str(speaker.item() if isinstance(speaker, Tensor) else speaker) for speaker in speakers]
