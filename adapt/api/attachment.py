"""A prior on a transformers model that the user already holds."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, listing, require_share, warn_of_failures
from adapt.formats.audio import resample
from adapt.frontend.sampling import Source, samples_of
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.linear import weight_of
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker, install
from adapt.neural.enrol.clips import Recording
from adapt.neural.enrol.enrolment import Enrolment
from adapt.neural.loading import network_around
from adapt.neural.methods.priors import map_in
from adapt.neural.methods.subspace import Subspace
from adapt.neural.source import NetworkSource
from adapt.neural.speakers.accumulation import accumulate
from adapt.neural.speakers.space import SpeakerStatistics


def attach(model: nn.Module, prior: str | Path, *, source: str | None = None) -> "Attachment":
    """Give a model of any family the mean voice and the speaker terms of a prior, in place.

    The model is then called as before. Unlike one from `adapt.load`, it serves one choice of
    speakers at a time.

    Args:
        model: Of transformers.
        prior: The folder or the file that `adapt train` wrote.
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
    refined: Changes = NO_CHANGES  # of the weights under the terms


class Attachment:
    """Made by `attach`. Until a speaker is chosen, each utterance adapts to itself in one pass.

    That takes a prior with iVectors; any other gives its mean voice. In `with`, it detaches itself.
    """

    def __init__(self, model: nn.Module, start: NetworkSource) -> None:
        if (space := start.space()) is None or start.voice is None:
            raise AdaptError(f"{start.prior} holds a mean voice alone; train one with adapt=auto")
        present, weights = dict(model.named_parameters()), start.weights
        if unfit := [
            n for n, x in weights.items() if n not in present or present[n].shape != x.shape
        ]:
            raise AdaptError(f"{start.prior} does not fit this model's {listing(unfit, 3)}")
        self._network = network_around(model, start.folder, start.voice.details["language"])
        self._model, self._sites, self._map = model, self._network.sites, map_in(start)
        self._space, self._choice = space.to(self._network.device), _Choice()
        # Each undoes a part of what is in the model: the mean voice, a choice, a batch's terms.
        self._voice: ExitStack | None = install(model, Changes(replaced=weights))
        self._chosen, self._terms = ExitStack(), ExitStack()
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
                "refine needs a prior that holds a curvature; adapt train adds one, with "
                "model.prior=OLD adapt=map"
            )
        if isinstance(recordings, str | Path) or getattr(recordings, "ndim", 0) == 1:
            recordings = [recordings]  # type: ignore[list-item]
        sources: list[Source] = list(recordings)  # type: ignore[arg-type]
        texts = [transcripts] if isinstance(transcripts, str) else transcripts
        if texts is not None and len(texts) != len(sources):
            raise AdaptError(f"{len(sources)} recordings came with {len(texts)} transcripts")
        with torch.inference_mode(False), torch.no_grad():
            network = self._view()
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
            exact = self._view().as_speaker(Speaker(self._choice.refined))
            changes, lost = exact.folded(Speaker(space=self._space, coefficients=states))
        if lost:
            raise AdaptError(f"{listing(lost)} cannot be folded into weights")
        self._chosen.close()
        self._choice.refined.then(changes).make_permanent(self._model, "the speaker")
        self._voice = None

    def detach(self) -> None:
        """Give the model its own weights back, unless a speaker was folded into them."""
        self._chosen.close()
        if self._voice is not None:
            self._voice.close()
        self._voice = None

    def _choose(self, choice: _Choice) -> None:
        self._require_attached()
        self._chosen.close()
        self._choice, model = choice, self._model

        def adapt_to_batch(reader: nn.Module, given: Any, named: Any) -> None:
            """Its terms stay until the next batch, since a decoder runs long after its encoder."""
            self._terms.close()
            frames = self._sites.frames_in(model, lambda: reader.forward(*given, **named))
            effects = self._space.effects(self._sites, self._states_for(frames, choice.states))
            self._terms = install(model, *effects)

        reader = model.get_submodule(self._sites.first.rpartition(".")[0])
        self._chosen = install(model, choice.refined)
        self._chosen.enter_context(
            reader.register_forward_pre_hook(adapt_to_batch, with_kwargs=True)
        )
        self._chosen.callback(lambda: self._terms.close())

    def _view(self) -> Network:
        """Of the mean voice alone, frozen and in float32, whatever the model now is."""
        self._require_attached()
        self._chosen.close()
        try:
            self._space.to(self._network.device)
            return self._network.to(self._network.device).view(dtype=torch.float32)
        finally:
            self._choose(self._choice)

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
        placed = network.as_speaker(Speaker(space=self._space, coefficients=states))
        step = self._map.to(network.device)(placed, clips)
        warn_of_failures("Fallback", {"refine": step.fallback} if step.fallback else {})
        refined = {  # The terms are added on top of these, so they must not be in them too.
            name: moved - weight_of(placed.model, name) + weight_of(network.model, name)
            for name, moved in step.speaker.changes.replaced.items()
        }
        return _Choice(states, statistics, Changes(replaced=refined))

    def _require_attached(self) -> None:
        if self._voice is None:
            raise AdaptError("the prior is no longer attached; call adapt.attach again")

    def _states_for(self, frames: Tensor, states: Tensor | None) -> Tensor:
        """Of a batch of frames (B, T, D)."""
        if states is None:
            return self._space.heard_in(list(frames))
        if len(states) not in (1, len(frames)):
            raise AdaptError(f"{len(states)} states cannot serve {len(frames)} utterances")
        return states

    def _clips(
        self, network: Network, sources: Sequence[Source], texts: Sequence[str | None], verify: bool
    ) -> list[Clip]:
        """The caller gets bare coefficients, and no verdict."""
        method, recordings = Subspace.on(self._space, None, 0), []
        for index, (source, text) in enumerate(zip(sources, texts, strict=True)):
            name = str(source) if isinstance(source, str | Path) else f"recording {index}"
            samples = resample(*samples_of(source, network.rate), network.rate).to(network.device)
            if len(samples):
                recordings.append(
                    Recording(name, samples, text if text and method.reads_words else "")
                )
        method.copies = 1
        enrolment = Enrolment(network, method, network.language, verify=verify, judges=False)
        return [lesson.clip for lesson in enrolment.lessons(recordings)]
