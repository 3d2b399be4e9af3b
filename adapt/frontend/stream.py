"""A frontend on audio that is still arriving."""

from collections.abc import Mapping

import torch
from torch import Tensor

from adapt.errors import AdaptError, require_positive
from adapt.features import Fbank
from adapt.features.digital_silence import dither_spectrum
from adapt.frontend.step import Padded, Step, counted_frames, dithered, output_of
from adapt.records import Statistics


class _Running:
    """A step with the frames that it still needs, and its statistics so far."""

    def __init__(self, step: Step, name: str, decay: float | None) -> None:
        self.step, self.name, self.decay = step, name, decay
        self.statistics: Statistics | None = None
        self.held: Tensor | None = None
        self.ignored: Tensor | None = None  # (1, held frames)
        self.done = 0  # of the held frames; they are context now
        self.unread: dict[str, Tensor] = {}  # inputs of earlier steps, which run ahead of its own

    def note_input(self, name: str, frames: Tensor) -> None:
        """Keeps what enters the step `name`, if this one also reads it."""
        if name in self.step.also_reads:
            self.unread[name] = torch.cat([self.unread.get(name, frames[:, :0]), frames], 1)

    def push(
        self, frames: Tensor, ignored: Tensor, estimates: dict[str, Tensor], last: bool
    ) -> tuple[Tensor, Tensor]:
        """The frames that are ready, and which of them count in no estimate."""
        step, held, count = self.step, frames, frames.shape[1]
        for name in step.also_reads:
            held = torch.cat([held, self.unread[name][:, :count]], 2)
            self.unread[name] = self.unread[name][:, count:]
        if self.held is not None and self.ignored is not None:
            held, ignored = torch.cat([self.held, held], 1), torch.cat([self.ignored, ignored], 1)
        span = slice(self.done, max(self.done, held.shape[1] - (0 if last else step.future)))
        first = max(0, span.stop - step.past)
        self.held, self.done = (None, 0) if last else (held[:, first:], span.stop - first)
        self.ignored = ignored[:, first:]
        if span.start == span.stop:
            return held.new_zeros(len(held), 0, step.width(held.shape[2])), ignored[:, span]
        lengths = torch.full((len(held),), held.shape[1], device=held.device)
        part = Padded(held, lengths, lengths * 0, ignored)
        if step.rounds and self.decay is not None:
            self._update(part, span, estimates, self.decay ** (span.stop - span.start))
        estimate = estimates.get(step.borrows or self.name)
        rows = None if estimate is None else estimate.expand(len(held), *estimate.shape[1:])
        return output_of(step, part, rows)[:, span], ignored[:, span]

    def _update(self, part: Padded, span: slice, estimates: dict[str, Tensor], kept: float) -> None:
        step, counted = self.step, counted_frames(part, span)
        before = self.statistics and self.statistics.map(lambda sums: kept * sums)
        for _ in range(1 if before else step.rounds):
            new = step.accumulate(part.features, part.lengths, counted, estimates.get(self.name))
            self.statistics = before + new if before else new
            estimates[self.name] = step.estimate(self.statistics)


class Stream:
    """Made by `Frontend.stream`. The result does not depend on how the audio is cut into chunks.

    A frame comes out once the audio has passed its start by at most `look_ahead` seconds.
    """

    def __init__(
        self,
        fbank: Fbank,
        steps: Mapping[str, Step],
        block: float,
        half_life: float | None,
        estimates: Mapping[str, Tensor] | None,
    ) -> None:
        require_positive(block=block, half_life=1 if half_life is None else half_life)
        frame_rate = fbank.sample_rate / fbank.shift
        decay = 1.0 if half_life is None else 0.5 ** (1 / (half_life * frame_rate))
        self._fbank, self._estimates = fbank, dict(estimates or {})
        self._dither = dither_spectrum(fbank)
        self._steps = [_Running(s, name, None if estimates else decay) for name, s in steps.items()]
        self._hop = max(1, round(block * frame_rate)) * fbank.shift
        self._span = self._hop - fbank.shift + len(fbank.window)
        self._samples = fbank.window[:0]
        waited = self._span + fbank.shift * sum(step.future for step in steps.values())
        self.look_ahead = waited / fbank.sample_rate

    def push(self, chunk: Tensor) -> Tensor:
        """Samples (samples,) in [-1, 1], to the frames (T, D) that are now ready; T may be 0."""
        if not isinstance(chunk, Tensor) or chunk.ndim != 1 or not chunk.is_floating_point():
            raise AdaptError("a chunk must be a floating point tensor of shape (samples,)")
        if not chunk.isfinite().all():  # It would spoil the statistics for good.
            raise AdaptError("the chunk holds samples that are NaN or infinite")
        samples = torch.cat([self._samples, chunk.detach().to(self._samples)])
        starts = range(0, len(samples) - self._span + 1, self._hop)
        self._samples = samples[len(starts) * self._hop :].clone()
        blocks = [samples[start : start + self._span] for start in starts] or [samples[:0]]
        return torch.cat([self._advance(block, last=False) for block in blocks])

    def flush(self) -> Tensor:
        """The rest of the utterance. The statistics stay, for the speaker's next one."""
        samples, self._samples = self._samples, self._samples[:0]
        return self._advance(samples, last=True)

    @torch.no_grad()
    def _advance(self, samples: Tensor, *, last: bool) -> Tensor:
        with torch.autocast(samples.device.type, enabled=False):
            spectra, lengths = self._fbank.spectra(samples[None])
            part = dithered(Padded(spectra, lengths, lengths * 0), self._dither)
            frames, ignored = part.features, part.ignored
            assert ignored is not None
            for index, step in enumerate(self._steps):
                for later in self._steps[index:]:
                    later.note_input(step.name, frames)
                frames, ignored = step.push(frames, ignored, self._estimates, last)
        return frames[0]
