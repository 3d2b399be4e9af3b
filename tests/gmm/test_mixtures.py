import pytest
import torch
from torch.testing import assert_close

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.gmm.pooling import heaviest, pool_counts, share_by_counts, share_within
from adapt.gmm.updates import reestimate, split
from tests.toys import draw, random_mixtures


def statistics(mixtures, frames, states):
    return mixtures.accumulate(frames, mixtures.posteriors(frames, states))


def test_likelihoods_match_kaldi(kaldi):
    ((key, expected),) = kaldi.ark("loglikes.ark").items()
    scores = kaldi.model.mixtures.log_likelihoods(kaldi.features[key])
    assert_close(scores, expected, atol=1e-3, rtol=1e-5)


def test_gradients_reach_frames_and_parameters():
    m = random_mixtures(pool=5, dtype=torch.float64)

    def scores(frames, means, variances, weights):
        pool = DiagonalGaussians(means, variances)
        return Mixtures(pool, m.offsets, m.members, weights).log_likelihoods(frames)

    inputs = draw(m, 3)[0], m.gaussians.means, m.gaussians.variances, m.weights
    assert torch.autograd.gradcheck(scores, [x.clone().requires_grad_() for x in inputs])


def test_chunking_changes_no_statistic():
    mixtures = random_mixtures(pool=6)
    frames, states = draw(mixtures, 100)
    chunks = zip(frames.split(33), states.split(33), strict=True)
    summed = sum(statistics(mixtures, *chunk) for chunk in chunks)
    statistics(mixtures, frames, states).map(assert_close, summed)


@pytest.mark.parametrize("pool", [None, 5])
def test_em_recovers_planted_parameters_and_never_loses_likelihood(pool):
    truth = random_mixtures(dimension=6, pool=pool)
    frames, states = draw(truth, 30000)
    start = DiagonalGaussians(truth.gaussians.means + 0.7, 2 * truth.gaussians.variances)
    model = Mixtures(start, truth.offsets, truth.members, 1 / truth.offsets.diff()[truth.owners])
    history = []
    for _ in range(8):
        sums = statistics(model, frames, states)
        history.append(sums.mean_log_likelihood)
        model = reestimate(model, sums)
    assert (torch.stack(history).diff() > -1e-6).all()
    assert_close(model.weights, truth.weights, atol=0.03, rtol=0)
    assert_close(model.gaussians.means, truth.gaussians.means, atol=0.15, rtol=0)
    assert_close(model.gaussians.variances, truth.gaussians.variances, atol=0, rtol=0.2)


def test_unseen_states_keep_their_gaussians():
    mixtures = random_mixtures((1, 1))
    frames = torch.randn(50, 3)
    updated = reestimate(mixtures, statistics(mixtures, frames, torch.zeros(50).long()), 10)
    assert_close(
        updated.gaussians.means, torch.stack([frames.mean(0), mixtures.gaussians.means[1]])
    )
    assert_close(updated.gaussians.variances[1], mixtures.gaussians.variances[1])


def test_heavy_smoothing_gives_a_state_one_variance():
    mixtures = random_mixtures((3,))
    sums = statistics(mixtures, *draw(mixtures, 500))
    plain = reestimate(mixtures, sums)
    typical = plain.weights @ plain.gaussians.variances
    assert_close(reestimate(mixtures, sums, 1e9).gaussians.variances, typical.expand(3, 3))


def test_splitting_follows_occupancy_and_keeps_each_state_mean():
    mixtures, occupancy = random_mixtures((4, 4, 4)), torch.tensor([16000.0, 1000.0, 30.0]).double()
    grown = split(mixtures, occupancy, 13, 20, torch.Generator())
    assert grown.offsets.diff().tolist() == [8, 4, 4]

    def state_means(m):
        return m.state_sums(m.weights[:, None] * m.gaussians.means[m.members])

    assert_close(state_means(grown), state_means(mixtures))
    assert_close(grown.state_sums(grown.weights), torch.ones(3))


def test_sharing_stays_within_groups_and_pruning_undoes_it():
    private = random_mixtures((2, 2, 2))
    private = private.with_parameters(private.gaussians, torch.tensor([0.6, 0.4] * 3))
    shared = share_within(private, torch.tensor([5, 1, 5]))
    assert shared.members.tolist() == [0, 1, 4, 5, 2, 3, 0, 1, 4, 5]
    assert_close(shared.state_sums(shared.weights), torch.ones(3))
    assert_close(heaviest(shared, 2).state_dict(), private.state_dict())


def test_a_state_borrows_the_gaussians_that_fit_its_frames():
    pool = DiagonalGaussians(10 * torch.arange(4.0)[:, None], torch.ones(4, 1))
    private = Mixtures.private(pool, torch.tensor([1, 1, 2]), torch.tensor([1, 1, 0.3, 0.7]))
    frames, states = torch.tensor([[0.0], [30], [30], [30], [10]]), torch.tensor([0, 0, 0, 0, 1])
    shared = share_by_counts(private, pool_counts(private, frames, states), 2)
    weights = torch.zeros(3, 4).index_put_((shared.owners, shared.members), shared.weights)
    expected = torch.tensor([[5 / 8, 0, 0, 3 / 8], [0, 1, 0, 0], [0, 0, 0.3, 0.7]])
    assert_close(weights, expected)
