"""What a batch asks of a GPU must not grow with its speakers."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from adapt import methods
from adapt.gmm import BackgroundModel
from adapt.hmm.speaker_streams import all_scores
from adapt.methods import Segments, TrainingSpeech, Utterances
from adapt.recipes.learning.episodes import Targets, episode_loss
from adapt.search import Lattice, LatticeBatch, Reference, SequenceLoss
from tests.methods.test_every_method import fitted, heard_by, speaker  # noqa: F401
from tests.pretend_cuda import CUDA, device_counts
from tests.toys import random_gaussians, random_mixtures, speaking_model, speech_of

LENGTH = 60


def assert_steady(counts):
    few = counts(4)
    assert few == counts(12)
    assert min(few) > 0


@torch.no_grad()
def test_enrolling_and_scoring(fitted):  # noqa: F811
    def score(method, model, speech, heard):
        heard = replace(heard, frames=heard.each(lambda frames, _: 2 * frames, heard.frames))
        all_scores(method.streams(model, heard, method.enroll(model, speech)), heard.frame_speakers)

    method, model, _ = fitted
    assert_steady(lambda count: device_counts(score, method, model, *heard_by(model, count)))


@torch.no_grad()
def test_training_nmf():
    def counts(count):
        model = speaking_model(random_mixtures((4,) * 6))
        speech = speech_of(*(speaker(model.mixtures, LENGTH) for _ in range(count)))
        method = methods.Nmf(3, training_steps=4)
        found = device_counts(lambda m, s: method.fit(m, TrainingSpeech([s])), model, speech)
        assert found.waits < 10  # and none in the four steps
        return found

    assert_steady(counts)


@torch.no_grad()
@pytest.mark.parametrize("cmllr", [False, True])
def test_enrolling_and_scoring_with_rdlt(cmllr):
    model = speaking_model(random_mixtures((4,) * 6))
    extractor = methods.IVectorExtractor(2, gaussians=4)
    extractor.fit([Segments(3 * torch.randn(400, 3), torch.arange(400) // 50, 8)])
    method = methods.Rdlt(5, ivectors=extractor, cmllr=cmllr)
    regions = BackgroundModel(random_gaussians(5, 3), torch.ones(5) / 5)
    method.transforms.start(regions, torch.ones(3), 2)
    method.mixtures.keep(model.mixtures)
    if cmllr:
        method.cmllr.sweeps = 2

    def score(method, model, speech, heard):
        all_scores(method.streams(model, heard, method.enroll(model, speech)), heard.frame_speakers)

    assert_steady(lambda count: device_counts(score, method, model, *heard_by(model, count)))


def two_paths(states):
    """Each of one arc: the right states, and others."""
    both, zeros = np.concatenate([states, (states + 1) % 6]), np.zeros(2, int)
    arcs = {"sources": zeros, "targets": zeros + 1, "phones": np.array([2, 3]), "starts": zeros}
    words = {"word_counts": zeros, "words": zeros[:0]}
    return Lattice(**arcs, **words, lengths=zeros + LENGTH, costs=np.zeros(2, "f4"), states=both)


@pytest.mark.parametrize("loss", [None, SequenceLoss()], ids=["likelihood", "mpe"])
def test_a_step_of_episodes(fitted, loss):  # noqa: F811
    method, model, _ = fitted

    def counts(count):
        frames, states = speaker(model.mixtures, 2 * count * LENGTH)
        owners = torch.arange(2 * count) // 2
        speech = Utterances(frames, torch.full_like(owners, LENGTH), owners, states)
        scored = states.view(count, 2, LENGTH)[:, 1]
        begins = torch.arange(scored.numel()) % LENGTH == 0
        reference = Reference(scored.flatten(), torch.full_like(begins, 2, dtype=int), begins)
        lattices = LatticeBatch.of([two_paths(scores.numpy()) for scores in scored])

        def step(*inputs):
            assert episode_loss(*inputs, 1, loss).device == CUDA

        return device_counts(step, method, model, speech, Targets(lattices, reference))

    assert_steady(counts)
