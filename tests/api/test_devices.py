"""The Python API on a GPU, real or pretended, and the choice of a device."""

import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import torch
import transformers
from omegaconf import OmegaConf

import adapt
from adapt.cli.config_folder import CONFIGS
from adapt.cli.workspace import build_passes
from adapt.devices import device_named
from adapt.neural.core import attention
from adapt.neural.core.attention import attending_any_shape
from adapt.neural.families.whisper import recognition
from tests.api.test_centred_prior import prior, run  # noqa: F401
from tests.api.toy_speakers import enrolled, heard, speech
from tests.fake_cuda import without_triton
from tests.networks import noise_of
from tests.pretend_cuda import CUDA, PretendCuda

DEVICES = ["pretend", pytest.param("real", marks=pytest.mark.gpu)]


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize("kind", ["whisper", "with a prior", "ctc", "transducer"])
@pytest.mark.parametrize("device", DEVICES)
def test_a_gpu_enrols_transcribes_and_exports_what_the_cpu_then_hears(
    request, tmp_path, monkeypatch, kind, device
):
    monkeypatch.setattr("adapt.neural.methods.priors._TUNING_FROM", 0)
    source = request.getfixturevalue("toy_whisper" if kind == "with a prior" else f"toy_{kind}")
    start = request.getfixturevalue("prior") if kind == "with a prior" else None
    with ExitStack() as pretence:
        if device == "pretend":
            pretence.enter_context(without_triton())  # Its interpreter has tests of its own.
            pretence.enter_context(PretendCuda())
        model = adapt.load(source, device="cuda", dtype="float32", prior=start)
        assert model._network.device.type == "cuda"
        # A machine with a GPU may lack wordfreq, and PyAV, with which a profile keeps its speech.
        monkeypatch.setattr(type(model._network.vocabulary), "is_ordinary", lambda *_: False)
        first = enrolled(model, speech(count=2), progress=lambda _: None)
        first.save(tmp_path / "me", keep_speech=False)
        profile = enrolled(model, speech(2, 1), profile=adapt.Profile.load(tmp_path / "me"))
        assert profile._latest.weights.tuned
        ways = [(None, {}), (profile, {}), (profile, {"words": ["Zoë"]})]
        found = [heard(model, speaker, [7], language="en", **options) for speaker, options in ways]
        model.fits(*speech(count=1)[0])
        for form in ("transformers", "peft"):
            model.export(tmp_path / form, profile=profile, format=form)
        profile.save(tmp_path / "me", keep_speech=False)
    cpu, profile = (
        adapt.load(source, device="cpu", prior=start),
        adapt.Profile.load(tmp_path / "me"),
    )
    assert found == [
        heard(cpu, is_enrolled and profile, [7], language="en", **x) for is_enrolled, x in ways
    ]
    for form in ("transformers", "peft"):
        assert heard(adapt.load(tmp_path / form, device="cpu"), None, [7]) == found[1]


def test_a_gpus_batch_follows_its_free_memory(monkeypatch):
    sizes = {"d_model": 1280, "decoder_layers": 32, "encoder_ffn_dim": 5120}
    large = transformers.WhisperConfig(**sizes)

    def room(device, gigabytes):
        monkeypatch.setattr(recognition, "free_bytes", lambda _: gigabytes * 10**9)
        model = SimpleNamespace(config=large, dtype=torch.float16, device=torch.device(device))
        return recognition.room_for_windows(model, 1500, 5)

    assert (room("cpu", 80), room("cuda", 4), room("cuda", 20), room("cuda", 76)) == (1, 1, 7, 29)


def test_a_gpu_hears_the_windows_of_a_long_recording_together(toy_whisper, monkeypatch):
    sizes = []

    def recognise(_, queries, *__, **___):
        sizes.append(len(queries))
        return [recognition.Guess("", 0.0)] * len(queries)

    monkeypatch.setattr(recognition, "recognise", recognise)
    with PretendCuda():
        for device in ("cpu", "cuda"):
            adapt.load(toy_whisper, device=device).transcribe((noise_of(700), 16000), guard=False)
    *on_the_cpu, on_the_gpu = filter(None, sizes)
    assert (len(on_the_cpu), sum(on_the_cpu)) == (3, on_the_gpu)


@pytest.mark.parametrize("family", ["whisper", "ctc"])
def test_attention_on_a_gpu_never_goes_to_cudnn(request, monkeypatch, family):
    allowed, attend = set(), torch.nn.functional.scaled_dot_product_attention

    def noting(*given, **named):
        allowed.add(torch.backends.cuda.cudnn_sdp_enabled())
        return attend(*given, **named)

    for module in (attention, torch.nn.functional):
        monkeypatch.setattr(module, "scaled_dot_product_attention", noting)
    source = request.getfixturevalue(f"toy_{family}")
    with PretendCuda():
        heard(adapt.load(source, device="cuda"), None, [7], beams=1)
    assert (allowed, torch.backends.cuda.cudnn_sdp_enabled()) == ({False}, True)


def test_the_programs_own_choice_of_attention_returns_when_the_last_thread_is_done():
    inside, leave = threading.Event(), threading.Event()

    def attend():
        with attending_any_shape(CUDA):
            inside.set()
            leave.wait()

    with attending_any_shape(CUDA):
        (thread := threading.Thread(target=attend)).start()
        inside.wait()
    while_it_runs = torch.backends.cuda.cudnn_sdp_enabled()
    leave.set()
    thread.join()
    assert (while_it_runs, torch.backends.cuda.cudnn_sdp_enabled()) == (False, True)


@pytest.fixture
def card(monkeypatch):
    def installed(capability, built="sm_75 sm_80 sm_86 sm_90a sm_100 sm_120 compute_120"):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.cuda, "get_arch_list", built.split)
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _=None: capability)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _=None: "GTX 1080")

    return installed


@pytest.mark.parametrize(
    ("capability", "chosen"),
    [((6, 1), "cpu"), ((7, 0), "cpu"), ((8, 9), "cuda"), ((9, 0), "cuda"), ((13, 0), "cuda")],
)
def test_auto_takes_only_a_card_that_torch_has_kernels_for(card, capability, chosen):
    card(capability)
    assert device_named("auto").type == chosen


def test_with_an_old_card_the_api_and_lightning_take_the_cpu_and_say_why(
    card, toy_whisper, tmp_path, caplog
):
    card((6, 1))
    assert adapt.load(toy_whisper)._network.device.type == "cpu"
    config = OmegaConf.create({"trainer": OmegaConf.load(CONFIGS / "trainer" / "default.yaml")})
    assert build_passes(config, tmp_path).make_trainer().strategy.root_device.type == "cpu"
    said = [text for text in caplog.messages if "no kernels for the GTX 1080" in text]
    assert [text.startswith("The CPU is used") for text in said] == [True, True]
    with pytest.raises(adapt.AdaptError, match=r"cannot use the device cuda: .*no kernels"):
        adapt.load(toy_whisper, device="cuda")
