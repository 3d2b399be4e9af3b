"""The network behind its frontend, as a recogniser. That is all that evaluation needs of it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.spelling import Spelling
from adapt.data.utterance import Utterance
from adapt.data.waveforms import Waveforms
from adapt.formats.checkpoint import Checkpoint, save_checkpoint
from adapt.frontend import FrontendState
from adapt.kernels.core.threads import parallel_map
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder, digest
from adapt.recipes.recognition.listening import listen_to_waveforms
from adapt.recipes.recognition.recogniser import (
    Enrolled,
    Groups,
    Hypotheses,
    Hypothesis,
    Recogniser,
    Speech,
)
from adapt.search import Decoder
from adapt.search.decoding_graph import DecodingGraph
from examples.network import NeuralModel

_MEAN = "mean"  # the frontend's step that normalises the mean, as plain features do too


@dataclass(frozen=True)
class Speaker:
    state: FrontendState
    seconds: float


@dataclass
class NetworkRecogniser(Recogniser[Waveforms, list[Speaker]]):
    """Unadapted, the frontend subtracts each utterance's mean and knows nothing else of it."""

    model: NeuralModel
    graph: DecodingGraph
    decoder: Decoder
    spelling: Spelling
    search_inputs: Sequence[object]  # what names the graph and its word penalty

    adapts, needs_labels = True, False

    def modules(self) -> Sequence[nn.Module]:
        return [self.model]

    def spelt(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        return self.spelling.transcripts(utterances)

    def listen(
        self, utterances: Sequence[Utterance], noise: Noise, run: RunFolder, passes: Passes
    ) -> Speech[Waveforms]:
        return listen_to_waveforms(utterances, self.model.frontend.sample_rate, noise, passes)

    def first_pass_inputs(self, speech: Speech[Waveforms]) -> Sequence[object]:
        weights = digest(self.model.state_dict().values())
        return weights, speech.id, asdict(self.decoder), *self.search_inputs

    def transcribe(
        self, batch: Waveforms, groups: Groups, state: list[Speaker] | None
    ) -> Hypotheses:
        @torch.no_grad()
        def recognise(group: int, index: int) -> Hypothesis:
            samples = batch.samples[index]
            speaker = state[group].state if state else self._unadapted(samples)
            features = self.model.frontend(samples[None], state=speaker)[0][0]
            if not len(features):
                return Hypothesis(())
            path = self.decoder(self.graph.graph, self.model(features).cpu())
            return Hypothesis(tuple(self.graph.words[word] for word in path.words))

        jobs = [(group, index) for group, members in enumerate(groups) for index in members]
        found = iter(parallel_map(lambda job: recognise(*job), jobs))
        return [{index: next(found) for index in members} for members in groups]

    def enroll(self, batch: Waveforms, sources: Hypotheses, protocol: Protocol) -> list[Speaker]:
        """The frontend cannot tell pauses from speech, so `enroll.seconds` counts both."""

        def one(group: dict[int, Hypothesis]) -> Speaker:
            audio, left = (
                [],
                batch.rate * (torch.inf if protocol.seconds is None else protocol.seconds),
            )
            for samples in (batch.samples[index] for index in group):
                audio.append(samples[: round(min(left, len(samples)))])
                left -= len(audio[-1])
            return Speaker(self._enrolled(audio), sum(map(len, audio)) / batch.rate)

        return parallel_map(one, sources)

    def describe(self, state: list[Speaker]) -> list[dict[str, Any]]:
        return [
            {
                "seconds": speaker.seconds,
                "fallback": None if speaker.seconds else "no speech to adapt to",
            }
            for speaker in state
        ]

    def save(self, out: Path, enrolled: Enrolled[Waveforms, list[Speaker]]) -> dict[str, Any]:
        """The frontend, the speaker's state for it, and the network's weights."""
        self.model.frontend.save(out)
        enrolled.state[0].state.save(out / "speaker.safetensors")
        save_checkpoint(out / "network.safetensors", Checkpoint(self.model.state_dict()))
        return self.describe(enrolled.state)[0]

    @torch.no_grad()
    def _enrolled(self, audio: Sequence[Tensor]) -> FrontendState:
        audio = audio or [self.model.log_priors.new_zeros(0)]
        padded = nn.utils.rnn.pad_sequence(list(audio), True)
        return self.model.frontend.enroll(padded, torch.tensor([len(samples) for samples in audio]))

    def _unadapted(self, samples: Tensor) -> FrontendState:
        nobody, estimates = self._enrolled([]), self._enrolled([samples]).estimates
        mean = {name: estimate for name, estimate in estimates.items() if name == _MEAN}
        return replace(nobody, estimates=nobody.estimates | mean)
