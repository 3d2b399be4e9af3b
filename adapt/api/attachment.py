"""A prior on a transformers model that the user already holds."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import torch
from torch import Tensor, nn

from adapt.api.clips import Recording
from adapt.api.lessons import unread_lessons, written_lessons
from adapt.api.recordings import fitting
from adapt.errors import AdaptError, listing, require_share, warn_of_failures
from adapt.formats.audio import resample
from adapt.frontend.sampling import Source, samples_of
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.core.sites import Sites
from adapt.neural.core.views import view_of
from adapt.neural.loading import network_around
from adapt.neural.source import NetworkSource
from adapt.neural.speakers.accumulation import accumulate
from adapt.neural.speakers.space import SpeakerStatistics


def attach(model: nn.Module, prior: str | Path, *, source: str | None = None) -> "Attachment":
    """Give a Whisper or CTC model the mean voice and the speaker terms of a prior, in place.

    The model is then called as before. Unlike one from `adapt.load`, it serves one choice of
    speakers at a time.

    Args:
        model: Of transformers.
        prior: The folder or the file that `adapt-train` wrote.
        source: The folder or the name on the hub that the model was loaded from, if it does not
            remember that itself.

    Returns:
        What enrols speakers and chooses among them.

    Raises:
        AdaptError: If the prior is of another model, or holds no speaker terms.

    Example:
        ```python
        speaker = adapt.attach(model, "PRIOR")
        speaker.enroll(["one.wav", "two.wav"], ["The first transcript.", "The second."])
        model.generate(features)
        ```
    """
    if not (source := source or getattr(model, "name_or_path", None)):
        raise AdaptError("this model does not say where it was loaded from: pass source=...")
    return Attachment(model, NetworkSource(str(source), Path(prior).expanduser()))


@dataclass(frozen=True)
class _Choice:
    """All that is known of the chosen speaker. It is only ever replaced whole."""

    states: Tensor | None = None  # (1 or B, J); None lets each utterance adapt to itself
    statistics: SpeakerStatistics | None = None
    refined: Mapping[str, Tensor] = field(default_factory=dict)  # weights, by name


class Attachment:
    """Made by `attach`. Until a speaker is chosen, each utterance adapts to itself in one pass.

    That takes a prior with iVectors; any other gives its mean voice. In `with`, it detaches itself.
    """

    def __init__(self, model: nn.Module, start: NetworkSource) -> None:
        if (space := start.space()) is None or start.voice is None:
            raise AdaptError(f"{start.prior} holds a mean voice alone; train one with adapt=auto")
        own, weights = dict(model.named_parameters()), start.weights
        if unfit := [n for n, x in weights.items() if n not in own or own[n].shape != x.shape]:
            raise AdaptError(f"{start.prior} does not fit this model's {listing(unfit, 3)}")
        if not any(hasattr(model, name) for name in start.family.output_layers):
            raise AdaptError(
                f"a {type(model).__name__} writes no text, so nothing can attach to it"
            )
        self._model, self._sites, self._map = model, Sites.of(model), start.map()
        self._space = space.to(next(model.parameters()).device)
        self._network = network_around(model, start.folder, start.voice.details["language"])
        self._original: dict[str, Tensor] | None = {name: own[name].data for name in weights}
        self._choice, self._unrefined, self._hooks = _Choice(), dict[str, Tensor](), ExitStack()
        Changes(replaced=weights).make_permanent(model, str(start.prior))
        self.use(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.detach()

    def enroll(
        self,
        recordings: Sequence[Source] | Source,
        transcripts: Sequence[str | None] | str | None = None,
        *,
        keep: float = 0.0,
        verify: bool = True,
        refine: bool = False,
    ) -> Tensor:
        """Adapt the model to one speaker.

        Args:
            recordings: Files, or waveforms (samples,) at the model's rate.
            transcripts: One for each, or None where there is none.
            keep: How much the statistics of the last `enroll` count: 1 adds to them, and less
                follows a stream that changes. After `use` there are none.
            verify: Whether transcripts that do not fit their audio are left out.
            refine: Whether these transcripts also move all weights, as `adapt=map` does. That is
                not in the state: it lasts until the next `enroll` or `use`, and `fold` keeps it.

        Returns:
            The speaker's state (1, J).

        Raises:
            AdaptError: If nothing can be learnt from them. The last speaker then stays chosen.
        """
        require_share(keep=keep)
        if refine and self._map is None:
            raise AdaptError(
                "refine needs a prior that holds a curvature; adapt-train adds one, with "
                "model.prior=OLD adapt=map"
            )
        if isinstance(recordings, str | Path) or getattr(recordings, "ndim", 0) == 1:
            recordings = [recordings]  # type: ignore[list-item]
        sources: list[Source] = list(recordings)  # type: ignore[arg-type]
        texts = [transcripts] if isinstance(transcripts, str) else transcripts
        if texts is not None and len(texts) != len(sources):
            raise AdaptError(f"{len(sources)} recordings came with {len(texts)} transcripts")
        with torch.inference_mode(False), torch.no_grad():
            network = self._mean_voice()
            clips = self._clips(network, sources, texts or [None] * len(sources), verify)
            choice = self._enrolled(network, clips, keep, refine)
        self._choose(choice)
        assert choice.states is not None
        return choice.states.cpu().clone()

    def use(self, states: Tensor | None) -> None:
        """Choose the speaker: states (1, J) for all utterances, or (B, J) for those of a batch."""
        size = self._space.size
        if states is not None and (states.shape[1:] != (size,) or not states.isfinite().all()):
            raise AdaptError(f"states must be finite, of shape (B, {size}), as `enroll` gives them")
        self._choose(_Choice(None if states is None else states.to(self._space.curvature)))

    def fold(self) -> None:
        """Write the one chosen speaker into the weights for good. The model is then ordinary."""
        self._require_attached()
        if (states := self._choice.states) is None or len(states) != 1:
            raise AdaptError("only one speaker can be folded: call `enroll` or `use` first")
        with torch.inference_mode(False):
            exact = view_of(self._model, torch.float32)
            changes, lost = self._space.folded(exact, states[0].to(self._space.curvature))
        if lost:
            raise AdaptError(f"{listing(lost)} cannot be folded into weights")
        self._hooks.close()
        changes.make_permanent(self._model, "the speaker")
        self._original = None

    def detach(self) -> None:
        """Give the model its own weights back, unless a speaker was folded into them."""
        self._hooks.close()
        Changes(replaced=self._original or {}).make_permanent(self._model, "the start")
        self._original = None

    def _choose(self, choice: _Choice) -> None:
        self._require_attached()
        model, running = self._model, [torch.empty(0)]
        self._hooks.close()
        Changes(replaced=self._unrefined).make_permanent(model, "the mean voice")
        self._unrefined = {name: model.get_parameter(name).data for name in choice.refined}
        Changes(replaced=dict(choice.refined)).make_permanent(model, "the speaker")
        self._choice = choice

        def choose(_: nn.Module, inputs: tuple[Tensor, ...]) -> None:
            running[0] = self._states_for(inputs[0].mT if self._sites.spectral else inputs[0])

        first = model.get_submodule(self._sites.first)
        self._hooks.enter_context(first.register_forward_pre_hook(choose))
        self._hooks.enter_context(self._space.attached(model, lambda: running[0]))

    def _mean_voice(self) -> Network:
        """A view without the chosen speaker, frozen and in float32, whatever the model now is."""
        self._require_attached()
        self._hooks.close()
        try:
            self._space.to(self._network.device)
            view = self._network.to(self._network.device).view(dtype=torch.float32)
        finally:
            self._choose(self._choice)
        Changes(replaced=self._unrefined).fold_into(view.model)
        return view

    def _enrolled(
        self, network: Network, clips: Sequence[Clip], keep: float, refine: bool
    ) -> _Choice:
        if refine and all(clip.confidence is not None for clip in clips):
            raise AdaptError("refine needs transcripts, and a prior that reads them")
        statistics = accumulate(self._space, network, [clips])
        if statistics.sounds is None and not statistics.words.tokens.any():
            raise AdaptError("this prior has no iVectors, so it needs transcripts")
        if keep and (earlier := self._choice.statistics) is not None:
            statistics += earlier.to(network.device).map(lambda sums: keep * sums)
        states = self._space(statistics)
        if not (refine and self._map):
            return _Choice(states, statistics)
        with self._space.attached(network.model, lambda: states):
            step = self._map.to(network.device)(network, clips)
        warn_of_failures("Fallback", {"refine": step.fallback} if step.fallback else {})
        return _Choice(states, statistics, step.changes.replaced)

    def _require_attached(self) -> None:
        if self._original is None:
            raise AdaptError("the prior is no longer attached; call adapt.attach again")

    def _states_for(self, frames: Tensor) -> Tensor:
        """Of a batch of frames (B, T, D)."""
        if (states := self._choice.states) is None:
            nothing = self._space.nothing(len(frames))
            return self._space(replace(nothing, sounds=self._space.hear(list(frames))))
        if len(states) not in (1, len(frames)):
            raise AdaptError(f"{len(states)} states cannot serve {len(frames)} utterances")
        return states

    def _clips(
        self, network: Network, sources: Sequence[Source], texts: Sequence[str | None], verify: bool
    ) -> list[Clip]:
        reads, recordings = self._space.prior_weight is not None, []
        for index, (source, text) in enumerate(zip(sources, texts, strict=True)):
            name = str(source) if isinstance(source, str | Path) else f"recording {index}"
            samples = resample(*samples_of(source, network.rate), network.rate).to(network.device)
            if len(samples):
                recordings.append(Recording(name, samples, text if text and reads else ""))
        recordings = fitting(network, recordings) if verify else recordings
        lessons = written_lessons(network, [own for own in recordings if own.text])
        lessons += unread_lessons(network, [own for own in recordings if not own.text])
        if not lessons:
            raise AdaptError("none of the recordings can be learnt from")
        return [own.clip for own in lessons]
