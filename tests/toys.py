"""Tiny models, and speech drawn from them."""

import torch

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm import AcousticModel
from adapt.methods import AlignedSpeech, TrainingSpeech


def random_gaussians(count, dimension, dtype=torch.float32):
    means = 3 * torch.randn(count, dimension, dtype=dtype)
    return DiagonalGaussians(means, 0.5 + torch.rand(count, dimension, dtype=dtype))


def random_mixtures(widths=(2, 1, 4, 3), dimension=3, pool=None, dtype=torch.float32):
    """Private mixtures, or mixtures drawn from a shared pool of that size."""
    widths = torch.tensor(widths)
    weights = [0.2 + torch.rand(width, dtype=dtype) for width in widths]
    weights = torch.cat([part / part.sum() for part in weights])
    if pool is None:
        return Mixtures.private(random_gaussians(len(weights), dimension, dtype), widths, weights)
    members = torch.cat([torch.randperm(pool)[:width] for width in widths])
    offsets = torch.nn.functional.pad(widths.cumsum(0), (1, 0))
    return Mixtures(random_gaussians(pool, dimension, dtype), offsets, members, weights)


def speaking_model(mixtures, canonical=None):
    return AcousticModel(mixtures, torch.zeros(mixtures.state_count, dtype=torch.bool), canonical)


def draw(mixtures, count):
    """Frames and their states."""
    components = torch.multinomial(mixtures.weights, max(count, 1), replacement=True)[:count]
    gaussians, pool = mixtures.members[components], mixtures.gaussians
    means = pool.means[gaussians]
    frames = means + pool.variances[gaussians].sqrt() * torch.randn_like(means)
    return frames, mixtures.owners[components]


def speech_of(*speakers):
    """From the (frames, states) of each speaker."""
    frames, states = map(torch.cat, zip(*speakers, strict=True))
    index = torch.repeat_interleave(torch.tensor([len(frames) for frames, _ in speakers]))
    return AlignedSpeech(frames, states, frames.new_ones(len(frames)), index, len(speakers))


def shifted(mixtures, shifts):
    pool = mixtures.gaussians
    return mixtures.with_parameters(
        DiagonalGaussians(pool.means + shifts, pool.variances), mixtures.weights
    )


def training_speech(voices, frames):
    """One speaker for each of the mixtures `voices`, in batches of seven."""
    spoken = [draw(voice, frames) for voice in voices]
    return TrainingSpeech([speech_of(*spoken[n : n + 7]) for n in range(0, len(spoken), 7)])


def component_log_densities(mixtures, frames):
    """(T, C): log weight + log density, by torch.distributions."""
    pool = mixtures.gaussians
    normal = torch.distributions.Normal(pool.means.double(), pool.variances.double().sqrt())
    densities = normal.log_prob(frames.double()[:, None]).sum(-1)
    return densities[:, mixtures.members] + mixtures.weights.double().log()
