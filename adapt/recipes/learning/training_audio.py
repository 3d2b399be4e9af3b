"""A GMM-HMM's training speech as sound, with its alignment."""

import math
from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from adapt.methods.core.training_audio import MOST_SECONDS, TrainingAudio
from adapt.recipes.frontends.mask_inputs import read_audio_of
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System


def training_audio(
    experiment: Experiment, system: System, batches: Sequence[AlignedBatch]
) -> TrainingAudio:
    """Of a large corpus, evenly spread batches."""
    extraction, rate = experiment.extraction, experiment.extraction.extractor.sample_rate
    seconds = sum(len(batch.frames) for batch in batches) * extraction.extractor.shift / rate
    aligned = [
        (utterance, states)
        for batch in batches[:: math.ceil(seconds / MOST_SECONDS)]
        for utterance, states in zip(
            batch.speech.utterances,
            batch.speech.split(batch.known_states.int()),
            strict=True,
        )
        if len(states)
    ]
    utterances, states = zip(*aligned, strict=True)
    audio, kept = read_audio_of(experiment, utterances, extraction.extractor)

    def frames_of(spectra: Tensor, lengths: Tensor) -> Tensor:
        frames = extraction.cmvn(extraction.extractor.from_spectra(spectra), lengths, lengths * 0)
        return system.projection(frames, lengths)

    speakers = [utterances[index].speaker for index in kept]
    return replace(audio, speakers=speakers, states=[states[n] for n in kept], frames_of=frames_of)
