"""What a learnt mask is trained on. A noise that is scored is never among it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from random import Random

from torch import Tensor

from adapt.data.listening import hear
from adapt.data.noise import Noise, babble_talkers
from adapt.data.utterance import Recording, Utterance
from adapt.errors import AdaptError
from adapt.features import Fbank
from adapt.frontend.sampling import read_noises
from adapt.methods.core.training_audio import MOST_SECONDS, TrainingAudio
from adapt.recipes.recognition.recipe import Workspace


def describe_noises(workspace: Workspace, path: str) -> list[str]:
    """For a stage's name: the digests of the user's recordings of noise."""
    files = {Recording(file).digest(): file for file in Noise(Path(path)).files}
    for scored in workspace.test_noise.files:
        if file := files.get(Recording(scored).digest()):
            raise AdaptError(
                f"{file} would be trained on, and is also a noise of the test (noise.path), whose "
                "result it would flatter: keep the two apart"
            )
    return list(files)


def audio_of(workspace: Workspace, utterances: Sequence[Utterance], fbank: Fbank) -> TrainingAudio:
    """With the run's training noise. Of a large corpus, as much as memory should hold."""
    order = Random(0).sample(utterances, len(utterances))
    return read_audio_of(workspace, order, fbank)[0]


def read_audio_of(
    workspace: Workspace, utterances: Sequence[Utterance], fbank: Fbank
) -> tuple[TrainingAudio, list[int]]:
    """Likewise in the given order, and with the indices of the utterances that it holds.

    Its babble has none of the utterances of an evaluation's, so a small corpus gives no babble.
    """
    rate, waveforms, seconds = fbank.sample_rate, dict[int, Tensor](), 0.0
    workspace.train_noise.load(rate)
    for index, utterance in enumerate(utterances):
        if seconds > MOST_SECONDS:
            break
        if len(samples := hear(utterance, rate, workspace.train_noise).samples):
            waveforms[index], seconds = samples.half(), seconds + len(samples) / rate
    scored = {talker.id for talker in babble_talkers(workspace.corpus.train)}
    talkers = [
        waveform for index, waveform in waveforms.items() if utterances[index].id not in scored
    ]
    audio = TrainingAudio(fbank, [*waveforms.values()], talkers, partial(read_noises, rate=rate))
    return audio, list(waveforms)
