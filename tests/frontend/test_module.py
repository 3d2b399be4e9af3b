import copy
import pickle
import re
import sys
from pathlib import Path

import pytest
import torch
from torch.nn.functional import pad
from torch.testing import assert_close
from torch.utils.data import DataLoader

from adapt import Frontend
from adapt.errors import AdaptError
from adapt.features import Cmvn, Deltas, Mfcc
from adapt.frontend import FrontendState
from adapt.frontend.affine_step import Affine
from tests.fake_cuda import fake_cuda

CLOSE = {"atol": 5e-3, "rtol": 1e-3}


@torch.no_grad()
def test_without_steps_it_is_scaled_mfccs_with_deltas(fitted, speech):
    features, lengths = fitted("plain")(*speech)
    cepstra, expected_lengths = Mfcc()(*speech)
    expected = Deltas()(Cmvn("utterance")(cepstra, lengths), lengths)
    scale = fitted("plain").steps["scale"].matrix.diag()
    assert_close(features, expected * scale, **CLOSE)
    assert_close(lengths, expected_lengths)
    assert 0.6 < features[0, : lengths[0]].std() < 1.4


def test_the_basis_step_climbs_the_map_objective_to_its_top(fitted, speech):
    """With posteriors held still, against autograd on the exact objective."""
    frontend = copy.deepcopy(fitted("default")).double()
    step, plain = frontend.steps["basis_cmllr"], fitted("plain")(speech[0][:1], speech[1][:1])
    features = (plain[0] @ fitted("plain").steps["scale"].matrix.inverse()).double()
    counted = torch.arange(features.shape[1]) < plain[1][:, None]
    estimate = None
    with torch.no_grad():
        for _ in range(100):
            new = step.estimate(step.accumulate(features, plain[1], counted, estimate))
            estimate = new if estimate is None else estimate.lerp(new, 0.5)
        exact = Affine.accumulate(step, features, plain[1], counted, estimate)

    def slope(at):
        at = at.clone().requires_grad_()
        prior = step.method.prior_weight * (at.square() / step.method.variances).sum() / 2
        return torch.autograd.grad(exact.objective(step.transforms(at)).sum() - prior, at)[0].norm()

    assert slope(estimate) < 1e-3 * slope(0 * estimate)


@pytest.mark.parametrize("gradients", [False, True])
def test_an_utterance_does_not_depend_on_padding_or_on_its_neighbours(frontend, speech, gradients):
    waveforms, lengths = speech
    spoilt = pad(waveforms, (0, 999)).where(
        torch.arange(999 + lengths.max()) < lengths[:, None], torch.nan
    )
    spoilt[1] = torch.nan
    with torch.set_grad_enabled(gradients):
        features, frames = frontend(spoilt, lengths)
    for row in (0, 2):
        with torch.no_grad():
            alone, _ = frontend(waveforms[row : row + 1, : lengths[row]])
        assert alone.shape == (1, frames[row], frontend.dimension)
        assert_close(features[row, : frames[row]], alone[0], **CLOSE)
        assert not features[row, frames[row] :].any()


@torch.no_grad()
def test_speakers_pool_and_a_stored_state_gives_the_same(frontend, speech, tmp_path):
    alone, _ = frontend(*speech)
    pooled, _ = frontend(*speech, ["anna", "anna", 7])
    assert_close(pooled[2], alone[2], **CLOSE)
    assert (pooled[0] - alone[0]).abs().max() > 0.05
    assert_close(frontend(*speech, torch.tensor([90, 90, -3]))[0], pooled, **CLOSE)

    frontend.enroll(*speech, ["anna", "anna", 7]).save(tmp_path / "state")
    state = FrontendState.load(tmp_path / "state")
    assert_close(frontend(*speech, ["anna", "anna", 7], state=state)[0], pooled, **CLOSE)
    anna = frontend.enroll(speech[0][:2], speech[1][:2])
    for one in (anna, state["anna"]):
        assert_close(frontend(*speech, state=one)[0][:2], pooled[:2], **CLOSE)


@torch.no_grad()
def test_copies_give_the_same_features(frontend, speech, tmp_path):
    frontend.save(tmp_path / "my frontend")
    blank = copy.deepcopy(frontend)
    for value in blank.state_dict().values():
        value.zero_()
    blank.load_state_dict(frontend.state_dict())
    loaded, pickled = (
        Frontend.load(str(tmp_path / "my frontend")),
        pickle.loads(pickle.dumps(frontend)),
    )
    for other in (loaded, pickled, blank, copy.deepcopy(frontend).bfloat16()):
        assert_close(other(*speech), frontend(*speech), atol=5e-5, rtol=0)
    assert_close(
        copy.deepcopy(frontend).double()(*speech)[0].float(), frontend(*speech)[0], **CLOSE
    )


@torch.no_grad()
def test_autocast_changes_nothing(frontend, speech):
    expected = frontend(*speech)
    with torch.autocast("cpu", torch.bfloat16):
        assert_close(frontend(*speech), expected, atol=0, rtol=0)


@torch.no_grad()
def test_it_runs_in_loader_workers(fitted, speech):
    frontend, rows = fitted("default"), [(w[None], n[None]) for w, n in zip(*speech, strict=True)]
    expected = frontend(*speech)[0]
    loader = DataLoader(
        rows, None, num_workers=2, collate_fn=lambda row: frontend(*row)[0], timeout=120
    )
    assert_close(torch.cat(list(loader)), expected, **CLOSE)


def test_it_compiles_with_its_gradients(fitted, speech):
    frontend, waveforms = fitted("default"), speech[0].clone().requires_grad_()
    results = [
        (
            features := module(waveforms, speech[1])[0],
            torch.autograd.grad(features.square().mean(), waveforms),
        )
        for module in (frontend, torch.compile(frontend, backend="aot_eager"))
    ]
    assert features.requires_grad
    assert_close(*results, **CLOSE)


def test_gradients_reach_the_waveform_and_every_parameter(frontend, speech):
    waveforms = speech[0].clone().requires_grad_()
    features, _ = frontend(waveforms, speech[1])
    (features * torch.randn_like(features)).sum().backward()
    assert list(frontend.parameters()) or "vtln" in frontend.steps
    for name, value in [("waveforms", waveforms), *frontend.named_parameters()]:
        assert value.grad.isfinite().all(), name
        assert value.grad.any(), name


def test_the_gradient_through_enrolment_is_the_derivative(fitted, speech):
    frontend, gains = (
        copy.deepcopy(fitted("default")).double(),
        torch.ones(4).double().requires_grad_(),
    )
    pieces = speech[0][0, :24000].double().view(4, -1)
    assert torch.autograd.gradcheck(
        lambda gains: frontend((pieces * gains[:, None]).view(1, -1))[0][0, ::40, :3],
        gains,
        atol=1e-4,
        fast_mode=True,
    )


def test_degenerate_audio_gives_finite_features_and_gradients(frontend, speech):
    """A tone of the frame rate gives identical frames, and so repeated eigenvalues."""
    time, voice = torch.arange(16000), speech[0][0, :16000]
    rows = [0 * voice, (time % 160 / 160 - 0.5), voice, voice, voice.where(time > 12000, 0)]
    waveforms = torch.stack(rows).requires_grad_()
    features, lengths = frontend(waveforms, torch.tensor([16000, 16000, 0, 400, 16000]))
    features.square().mean().backward()
    assert lengths.tolist() == [98, 98, 0, 1, 98]
    for value in (features, waveforms.grad, *(p.grad for p in frontend.parameters())):
        assert value.isfinite().all()
    assert frontend(torch.zeros(2, 10))[0].shape == (2, 0, frontend.dimension)
    assert frontend(voice[None], state=frontend.enroll(torch.zeros(1, 10)))[0].isfinite().all()


@pytest.mark.parametrize("name", ["default", "ivectors"])
@torch.no_grad()
def test_working_through_a_long_recording_in_pieces_changes_nothing(
    fitted, name, speech, monkeypatch
):
    whole = fitted(name)(*speech)
    monkeypatch.setattr("adapt.frontend.step.WINDOW", 70)
    assert_close(fitted(name)(*speech), whole, **CLOSE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, x: f(x, sample_rate=8000), "at 16000 Hz, not 8000"),
        (lambda f, x: f(x[0]), r"shape \(batch, samples\)"),
        (lambda f, x: f(x[:, None]), r"shape \(batch, samples\)"),
        (lambda f, x: f(x.T), r"shape \(batch, samples\)"),
        (lambda f, x: f(x.short()), "floating point"),
        (lambda f, x: f(x.numpy()), "must be a tensor"),
        (lambda f, x: f(x, torch.tensor([1.0, 0.5])), "whole numbers of samples"),
        (lambda f, x: f(x, torch.tensor([8000])), "must be 2 whole"),
        (lambda f, x: f(x, torch.tensor([8000, 8001])), "from 0 to 8000"),
        (lambda f, x: f(x, None, ["a"]), "an id for each of the 2"),
        (lambda f, x: f(x, state=f.enroll(x, None, [1, 2])), "several speakers"),
        (lambda f, x: f(x, None, [1, 3], state=f.enroll(x, None, [1, 2])), "no speaker 3"),
        (lambda f, x: f(x, state=FrontendState(("0",), {})), "of another frontend"),
    ],
)
def test_mistakes_are_named(fitted, call, message):
    with pytest.raises(AdaptError, match=message):
        call(fitted("default"), torch.rand(2, 8000))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_an_hour_goes_through_in_bounded_memory(fitted, speech):
    """Beside the 230 MB of the samples. All frames' posteriors and statistics would take GBs."""

    def peak():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    frontend, hour = fitted("default"), speech[0][:1, :16000].repeat(1, 3600)
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from now.
    before = peak()
    with torch.no_grad():
        features, lengths = frontend(hour)
    assert peak() - before < 600
    assert (lengths.item(), features.isfinite().all()) == (359_998, True)


@torch.no_grad()
def test_no_step_reads_back_from_a_gpu_or_brings_a_cpu_tensor(frontend, speech):
    with fake_cuda(frontend, *speech) as (on_device, waveforms, lengths):
        features, _ = on_device(waveforms, lengths, lengths * 0)
        assert (features.device.type, features.shape[2]) == ("cuda", frontend.dimension)


@pytest.mark.gpu
@torch.no_grad()
def test_a_gpu_gives_the_same_features(frontend, speech):
    found = copy.deepcopy(frontend).cuda()(*(x.cuda() for x in speech))[0]
    assert (found.cpu() - frontend(*speech)[0]).abs().mean() < 1e-2
