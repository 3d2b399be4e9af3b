import subprocess
import sys
from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError
from adapt.formats.kaldi import read_basis, read_transforms
from adapt.gmm import BackgroundModel, DiagonalGaussians, Mixtures
from adapt.methods import BasisCmllr, Cmllr, CmllrStatistics
from adapt.methods.affine.cmllr import FORMS
from tests.toys import draw, random_gaussians, random_mixtures, speaking_model, speech_of

PATTERNS = {
    "full": torch.ones(6, 6),
    "block": torch.block_diag(*[torch.ones(2, 2)] * 3),
    "diagonal": torch.eye(6),
    "bias": torch.zeros(6, 6),
}


@pytest.fixture
def model():
    return speaking_model(random_mixtures((2,) * 12, dimension=6))


def statistics(mixtures, speech):
    posteriors = speech.posteriors(mixtures)
    return CmllrStatistics.of(
        mixtures.gaussians, speech.frames, posteriors, speech.speakers, speech.speaker_count
    )


def kaldi_statistics(kaldi, speech):
    """From speech whose states are transition ids. Phones 1 to 5 are silence."""
    spoken = kaldi.model.transition_phones[speech.states] > 5
    states = kaldi.model.transition_states[speech.states]
    return statistics(kaldi.model.mixtures, replace(speech, states=states, weights=spoken.float()))


def test_basis_cmllr_with_kaldis_basis_matches_kaldi(kaldi):
    expected, alignments = kaldi.ark("fmllr_basis.ark"), kaldi.integers("ali.txt")
    # Kaldi's program never adds an utterance's last frame of speech to its statistics.
    ends = {
        k: (kaldi.model.transition_phones[a] > 5).nonzero().max() for k, a in alignments.items()
    }
    speech = speech_of(
        *((kaldi.features[k][: ends[k]], alignments[k][: ends[k]]) for k in expected)
    )
    method = BasisCmllr()
    method.load_state_dict({"basis": read_basis(kaldi.folder / "model" / "fmllr.basis")})
    state = method.estimate(kaldi_statistics(kaldi, speech))
    assert state.counts.sum().item() == pytest.approx(5708)
    assert (state.transforms - torch.stack([*expected.values()])).abs().max() < 2e-4
    assert (state.gains @ state.counts).item() / 5708 == pytest.approx(8.01778, 1e-4)


@pytest.mark.parametrize(
    ("form", "file", "gains"),
    [
        ("full", "fmllr_full.txt", [16.9601, 4.35358]),
        ("diagonal", "fmllr_diag.txt", [5.01011, 0.777881]),
        ("bias", "fmllr_offset.txt", [0.310292, 0.296373]),
    ],
)
def test_gains_and_transforms_match_kaldi(kaldi, form, file, gains):
    expected, alignments = (
        read_transforms(kaldi.folder / "expected" / file),
        kaldi.integers("ali.txt"),
    )
    keys = [[key for key in alignments if key.startswith(speaker)] for speaker in expected]
    tables = kaldi.features, alignments
    speech = speech_of(
        *([torch.cat([t[key] for key in of_speaker]) for t in tables] for of_speaker in keys)
    )
    state = Cmllr(form).estimate(kaldi_statistics(kaldi, speech))
    assert state.gains.tolist() == pytest.approx(gains, rel=1e-4)
    assert_close(state.transforms.float(), torch.stack([*expected.values()]), atol=2e-3, rtol=0)


@pytest.mark.parametrize("form", PATTERNS)
def test_planted_transforms_are_recovered(model, form):
    a, b = torch.eye(6) + 0.1 * torch.randn(3, 6, 6) * PATTERNS[form], 0.4 * torch.randn(3, 6, 1)
    clean = [draw(model.mixtures, 8000) for _ in range(3)]
    moved = [((x - b[s].T) @ a[s].inverse().T, states) for s, (x, states) in enumerate(clean)]
    cmllr = Cmllr(form, iterations=3)
    state = cmllr.enroll(model, speech_of(*moved))
    assert_close(state.transforms.float(), torch.cat([a, b], 2), atol=0.06, rtol=0)
    assert not (state.transforms[..., :6] - torch.eye(6))[:, PATTERNS[form] == 0].any()
    assert state.fallbacks() == [None] * 3
    assert (cmllr.adapt(model, moved[1][0], state[1])[1] - clean[1][0]).abs().mean() < 0.04


def test_the_gain_is_the_rise_in_log_likelihood():
    mixtures = random_mixtures((1,) * 9)  # With one Gaussian a state, Q is the log-likelihood.
    frames, states = draw(mixtures, 500)
    frames = 1.3 * frames + 1
    state = Cmllr().enroll(speaking_model(mixtures), speech_of((frames, states)))
    before, after = (
        mixtures.log_likelihoods(x).gather(1, states[:, None]).mean()
        for x in (frames, Cmllr()(frames[None], state)[0])
    )
    volume = state.transforms[0, :, :3].slogdet().logabsdet
    assert state.gains.item() == pytest.approx((after + volume - before).item(), 1e-4)


def test_each_speaker_falls_back_alone_and_is_explained(model):
    frames, states = draw(model.mixtures, 600)
    dependent = frames.index_copy(1, torch.tensor([5]), 2 * frames[:, :1])
    speakers = [(frames[:n], states[:n]) for n in (600, 50, 30, 15, 1, 0)]
    speakers += [
        (dependent, states),
        (frames[:1].expand(600, 6), states),
        (frames * torch.nan, states),
    ]
    state = Cmllr().enroll(model, speech_of(*speakers))
    assert state.fallbacks()[:-1] == [
        None,
        "block transform instead of full: only 50 frames",
        "diagonal transform instead of full: only 30 frames",
        "bias transform instead of full: only 15 frames",
        "identity transform instead of full: only 1 frames",
        "identity transform instead of full: only 0 frames",
        "block transform instead of full: singular statistics",
        "bias transform instead of full: singular statistics",
    ]
    assert FORMS[state.forms[-1]] == "identity"
    assert state.transforms.isfinite().all()
    assert (state.gains >= 0).all()
    for index, speaker in enumerate(speakers):
        assert_close(state[index].transforms, Cmllr().enroll(model, speech_of(speaker)).transforms)


def test_only_rich_transforms_use_the_canonical_model(model):
    plain = model.mixtures
    shifted = DiagonalGaussians(plain.gaussians.means + 2, plain.gaussians.variances)
    canonical = Mixtures(shifted, plain.offsets, plain.members, plain.weights)
    model, speech = speaking_model(plain, canonical), speech_of(draw(plain, 900), draw(plain, 30))
    state = Cmllr().enroll(model, speech)
    for speaker, (mixtures, shift) in enumerate([(canonical, 2), (plain, 0)]):
        spoken = speech.frames[speech.speakers == speaker]
        chosen, frames = Cmllr().adapt(model, spoken, state[speaker])
        assert chosen.mixtures is mixtures
        assert (frames - spoken).mean().item() == pytest.approx(shift, abs=0.3)


def test_gradients_pass_through_enrolment_with_every_fallback():
    mixtures = random_mixtures(dimension=2, dtype=torch.float64)
    speech = speech_of(*(draw(mixtures, count) for count in (8, 5, 3, 1, 0)))
    cmllr = Cmllr(blocks=2, frames_per_parameter=2.1, sweeps=3)

    def transforms(frames, means):
        pool = DiagonalGaussians(means, mixtures.gaussians.variances)
        model = speaking_model(Mixtures(pool, mixtures.offsets, mixtures.members, mixtures.weights))
        state = cmllr.enroll(model, replace(speech, frames=frames))
        assert state.forms.tolist() == [0, 1, 3, 4, 4]
        return state.transforms, state.gains

    inputs = [x.clone().requires_grad_() for x in (speech.frames, mixtures.gaussians.means)]
    assert torch.autograd.gradcheck(transforms, inputs, fast_mode=True)


def test_statistics_add_over_shuffled_chunks(model):
    speech = speech_of(draw(model.mixtures, 300), draw(model.mixtures, 40))
    parts = (statistics(model.mixtures, speech[rows]) for rows in torch.randperm(340).split(100))
    statistics(model.mixtures, speech).map(
        lambda whole, added: assert_close(added, whole, rtol=0, atol=1e-6 * whole.abs().max()),
        sum(parts),
    )


def test_a_background_model_serves_in_place_of_an_alignment():
    ubm = BackgroundModel(random_gaussians(6, 4), torch.full((6,), 1 / 6))
    frames, _ = draw(Mixtures.private(ubm.gaussians, torch.tensor([6]), ubm.weights), 4000)
    frames += 0.3
    sums = CmllrStatistics.of(
        ubm.gaussians, frames, ubm.posteriors(frames), torch.zeros(4000).long(), 1
    )
    bias = Cmllr("bias").estimate(sums).transforms[0, :, -1]
    assert_close(bias.float(), torch.full((4,), -0.3), atol=0.1, rtol=0)


def test_misuse_is_explained(model):
    with pytest.raises(AdaptError, match="one of full, block, diagonal, bias"):
        Cmllr("diag")
    state = Cmllr().enroll(model, speech_of(draw(model.mixtures, 9)))
    with pytest.raises(AdaptError, match=r"shape \(1, T, 6\)"):
        Cmllr()(torch.zeros(2, 5, 6), state)


def test_importing_methods_loads_no_heavy_package():
    script = "import sys, adapt.methods; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "torch" in loaded
    assert not loaded & {"lightning", "hydra", "numba", "kaldifst", "torchaudio", "soundfile"}
