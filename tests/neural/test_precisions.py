"""Every family in 8 bits, against itself in float32."""

from random import Random

import pytest
import torch
from safetensors.torch import load_file
from torch.testing import assert_close

import adapt
from adapt.kernels.networks.whole_products import most_steps
from adapt.neural import loading
from adapt.neural.core import memory
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.methods import tuning
from adapt.neural.methods.building import method_of
from tests.api.toy_speakers import enrolled, heard, speech
from tests.networks import has_ctc_family, noise_of, write_ctc
from tests.neural.test_families import KINDS

pytestmark = pytest.mark.skipif(not most_steps(), reason="needs an x86 processor with AVX2")


@pytest.fixture(autouse=True, params=[True, False], ids=["bfloat16", "float32"])
def _with_small_layers_and_the_rest_in(request, monkeypatch):
    monkeypatch.setattr(loading, "LEAST_WEIGHTS", 1)
    monkeypatch.setattr(loading, "_BYTES_AT_ONCE", 20_000)
    monkeypatch.setattr(loading, "is_quick_in_bfloat16", lambda _: request.param)


@pytest.fixture(params=["whisper", "ctc", "transducer"])
def models(request):
    source = request.getfixturevalue(f"toy_{request.param}")
    return [adapt.load(source, dtype=dtype) for dtype in ("int8", "float32")]


def loss(model, speaker=STOCK):
    clips = [[Clip(audio, text)] for (audio, _), text in speech()]
    with torch.no_grad():
        return float(
            model._network.view(language="en").costs(clips, UNCHANGED, Random(0), speaker).mean()
        )


@pytest.mark.usefixtures("_no_verdict")
def test_a_profile_of_either_precision_serves_the_other_and_exports_exactly(models, tmp_path):
    coarse, exact = models
    assert "in torch.int8" in repr(coarse)
    assert loss(coarse) == pytest.approx(loss(exact), rel=0.05)
    assert loss(coarse) != loss(exact)
    for model in models:
        speaker = Speaker((profile := enrolled(model, speech()))._latest.weights.changes)
        assert loss(coarse, speaker) == pytest.approx(loss(exact, speaker), rel=0.05)
        assert loss(exact, speaker) < loss(exact)
    assert heard(coarse, profile) != heard(coarse, None)
    for name, model in zip("ab", models, strict=True):
        model.export(tmp_path / name, profile=profile)
    assert_close(*(load_file(tmp_path / x / "model.safetensors") for x in "ab"), atol=0, rtol=0)


def test_whole_new_weights_take_the_place_of_the_8_bits(models):
    coarse, exact = models
    layers = exact._network.linear_layers().items()
    speaker = Speaker(Changes(replaced={f"{name}.weight": 0 * x.weight for name, x in layers}))
    before = loss(coarse)
    assert loss(coarse, speaker) == pytest.approx(loss(exact, speaker), rel=0.02)
    assert loss(coarse) == before != loss(coarse, speaker)
    in_float = coarse._network.view(dtype=torch.float32).linear_layers()
    rounding = 2**-8 * (not coarse._network.calls_layers)
    for name, layer in layers:
        assert_close(in_float[name].weight, layer.weight, atol=0, rtol=rounding)
    assert not any(hasattr(layer, "eight_bits") for layer in in_float.values())


def test_every_ctc_model_runs_in_8_bits(tmp_path):
    for kind in filter(has_ctc_family, KINDS):
        source = write_ctc(tmp_path / kind, kind)
        networks = (adapt.load(source, dtype=dtype)._network for dtype in ("int8", "float32"))
        coarse, exact = (network.logits(noise_of(1)) for network in networks)
        assert 0 < (coarse - exact).norm() < 0.1 * exact.norm(), kind


def test_auto_takes_8_bits_for_a_large_model_where_the_processor_has_them(monkeypatch):
    cpu, large = torch.device("cpu"), 600_000_000
    assert [memory.dtype_for("auto", x, cpu) for x in (1000, large)] == [torch.float32, torch.int8]
    monkeypatch.setattr(memory, "most_steps", lambda: 0)
    assert memory.dtype_for("auto", large, cpu).is_floating_point
    with pytest.raises(adapt.AdaptError, match="only on a CPU, which must be an x86"):
        memory.dtype_for("int8", large, cpu)


@pytest.mark.parametrize(
    ("has_bfloat16", "families"), [(True, ["transducer"]), (False, ["transducer", "whisper"])]
)
def test_which_families_learn_in_8_bits_by_default(models, has_bfloat16, families, monkeypatch):
    monkeypatch.setattr(tuning, "is_quick_in_bfloat16", lambda _: has_bfloat16)
    monkeypatch.setattr(tuning, "_WIDE", 1)
    network = models[0]._network.view()
    method = method_of(network.defaults.tuning)
    assert method.dtype_for(network) == torch.int8
    network.precision = "auto"
    assert (method.dtype_for(network) == torch.int8) == (network.kind in families)


@pytest.mark.parametrize("models", ["whisper"], indirect=True)
def test_whisper_is_tuned_through_its_decoder_in_float(models):
    coarse, exact = (model._network.view(language="en") for model in models)
    encoded = exact.encoded([noise_of(1)], 64)

    def gradient(network):
        states = encoded.states.to(coarse.dtype).clone().requires_grad_()
        costs = network._costs(encoded._replace(states=states), [network._plain("A cab.")])
        return torch.autograd.grad(costs.sum(), states)[0]

    tuned = coarse.for_tuning()
    assert gradient(tuned).equal(gradient(exact.view(dtype=coarse.dtype)))
    assert not gradient(tuned).equal(gradient(coarse))
    assert hasattr(tuned.model.get_encoder().layers[0].fc1, "eight_bits")
