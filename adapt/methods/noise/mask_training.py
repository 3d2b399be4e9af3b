"""Training a `MaskEstimator`: first on true masks, and then through a recogniser's loss."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from adapt.features.layout import valid_frames
from adapt.hmm.acoustic_model import AcousticModel
from adapt.lazy import Lazy
from adapt.methods.core.descent import Descent
from adapt.methods.core.runner import Runner
from adapt.methods.noise.made_up_sounds import Sounds, fast_size
from adapt.methods.noise.mask_estimator import MaskEstimator
from adapt.methods.noise.masks import loud_level
from adapt.methods.noise.mixing import Mixed, Mixer

# From noisy utterances and the log of their masks (B, T, bins), to the recogniser's loss.
# The mask's own loss is added to it, so its scale says which of the two leads.
Judge = Callable[[Mixed, Tensor], Tensor]
_STRETCHES, _STRETCH_SECONDS = 8, (2.0, 2.5, 3.0)  # in a step on true masks
_MOST_PASSES, _MOST_TUNING_PASSES = 30, 5  # over the speech
_LEARNING_RATE, _TUNING_RATE = 3e-3, 1e-3
_DEPTH, _DEPTH_WEIGHT = 13.0, 0.1  # nats under the loud frames in which the log energy counts
_LONGEST_SECONDS = 20.0  # of an utterance that a GMM-HMM judges
_UTTERANCES, _FRAME_STEP = 6, 4  # Neighbouring frames say much the same.
_ACOUSTIC_SCALE = 0.2


def train_on_masks(estimator: MaskEstimator, mixer: Mixer, run: Runner) -> None:
    def example(index: int) -> Mixed:
        sounds = Sounds(mixer.rate, f"mask {index}")
        length = fast_size(round(sounds.random.choice(_STRETCH_SECONDS) * mixer.rate))
        return mixer.mixed([mixer.new_voice(length, sounds) for _ in range(_STRETCHES)], sounds)

    def loss(mixed: Mixed) -> Tensor:
        return mask_loss(mixed, estimator(mixed.spectra, mixed.lengths))

    seconds = sum(map(len, mixer.audio.waveforms)) / mixer.rate
    enough = math.ceil(_MOST_PASSES * seconds / (_STRETCHES * _STRETCH_SECONDS[1]))
    estimator.start(mixer.audio.fbank.mel_bins)
    examples = Lazy(example, range(min(estimator.steps, enough)))
    run.descend(Descent("mask", estimator, loss, examples, _LEARNING_RATE))


def tune_through(
    judge: Judge,
    estimator: MaskEstimator,
    mixer: Mixer,
    waveforms: Sequence[Tensor],
    groups: Sequence[Sequence[int]],
    at_once: int,
    run: Runner,
) -> None:
    """A step takes `at_once` of the `waveforms`, all from one of the `groups` of their indices."""

    def example(index: int) -> Mixed:
        sounds = Sounds(mixer.rate, f"tuning {index}")
        (group,) = sounds.random.choices(groups, list(map(len, groups)))
        chosen = sounds.random.sample(group, min(at_once, len(group)))
        return replace(mixer.mixed([waveforms[n] for n in chosen], sounds), sources=chosen)

    def loss(mixed: Mixed) -> Tensor:
        ratios = estimator(mixed.spectra, mixed.lengths)
        judged = judge(mixed, nn.functional.logsigmoid(ratios))
        return judged + mask_loss(mixed, ratios)

    enough = math.ceil(_MOST_TUNING_PASSES * sum(map(len, groups)) / at_once)
    if steps := min(estimator.tuning_steps, enough):
        examples = Lazy(example, range(steps))
        run.descend(Descent("mask tuning", estimator, loss, examples, _TUNING_RATE))


def tune_for_states(
    estimator: MaskEstimator, mixer: Mixer, model: AcousticModel, run: Runner
) -> None:
    """The loss is the cross-entropy of the clean speech's states, under the model's likelihoods."""
    audio, groups = mixer.audio, dict[str, list[int]]()
    for index, states in enumerate(audio.states):
        if states[0] >= 0 and len(audio.waveforms[index]) <= _LONGEST_SECONDS * mixer.rate:
            groups.setdefault(audio.speakers[index], []).append(index)
    seen = torch.cat(list(audio.states)) + 1
    log_priors = seen.bincount(minlength=len(model.silent) + 1)[1:].log1p()

    def judge(mixed: Mixed, log_masks: Tensor) -> Tensor:
        assert audio.frames_of is not None
        spectra = (mixed.spectra + log_masks)[valid_frames(log_masks, mixed.lengths)]
        frames = audio.frames_of(spectra, mixed.lengths)[::_FRAME_STEP]
        states = torch.cat([audio.states[index] for index in mixed.sources])[::_FRAME_STEP]
        scores = _ACOUSTIC_SCALE * (model(frames) + log_priors.to(frames))
        return nn.functional.cross_entropy(scores, states.to(frames.device, torch.long))

    tune_through(judge, estimator, mixer, audio.waveforms, [*groups.values()], _UTTERANCES, run)


def mask_loss(mixed: Mixed, ratios: Tensor) -> Tensor:
    """The cross-entropy against the true ratio mask, and the squared error of the log energies.

    The second tells a deep cut from a deeper one, which the first hardly does.
    """
    spectra, clean = mixed.spectra, mixed.clean.minimum(mixed.spectra)
    floor = loud_level(spectra, mixed.lengths) - _DEPTH
    entropies = nn.functional.binary_cross_entropy_with_logits(
        ratios, (clean - spectra).exp(), reduction="none"
    )
    errors = (spectra + nn.functional.logsigmoid(ratios)).logaddexp(floor) - clean.logaddexp(floor)
    valid = valid_frames(spectra, mixed.lengths)
    losses = (entropies + _DEPTH_WEIGHT * errors.square()).mean(2)
    return (losses * valid).sum() / valid.sum().clamp(min=1)
