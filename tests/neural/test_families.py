"""One suite for each family, as a tiny random network, against its own library."""

import json
from random import Random

import peft
import pytest
import torch
import transformers
from torch.testing import assert_close

import adapt
from adapt import AdaptError
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.source import NetworkSource
from tests.api.toy_speakers import enrolled, heard, speech
from tests.networks import noise_of, write_ctc

KINDS = "Wav2Vec2 Hubert WavLM Wav2Vec2Bert Wav2Vec2Conformer Data2VecAudio SEW SEWD UniSpeech"
KINDS += " UniSpeechSat"


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def assert_loss_is_the_models_own(network, text, labels):
    inputs = network.extractor(noise_of(1).numpy(), sampling_rate=16000, return_tensors="pt")
    network.model.config.ctc_loss_reduction = "mean"
    expected = network.model(**inputs, labels=torch.tensor([labels])).loss
    assert_close(network.loss([[Clip(noise_of(1), text)]], UNCHANGED, Random(0)), expected)


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize("kind", KINDS.split())
def test_the_loss_is_its_own_every_layer_is_tuned_and_the_export_agrees(tmp_path, kind):
    model = adapt.load(write_ctc(tmp_path / "source", kind))
    network, audio = model._network, noise_of(1, 7)
    assert_loss_is_the_models_own(network, "IT'S ALL", network.tokenizer.encode("IT'S ALL"))
    assert model.transcribe((audio[:3], 16000), guard=False).seconds == 0
    enrolled(model, speech()).save(tmp_path / "me")
    profile = adapt.Profile.load(tmp_path / "me")
    assert [name for name, (_, up) in profile._changes.low_rank.items() if not up.any()] == []
    model.export(tmp_path / "out", profile=profile)
    inputs = network.extractor(audio.numpy(), sampling_rate=16000, return_tensors="pt")
    with torch.no_grad():
        theirs = transformers.AutoModelForCTC.from_pretrained(tmp_path / "out")(**inputs).logits[0]
        assert_close(network.view(profile._changes).logits(audio), theirs, atol=1e-3, rtol=0)
    assert heard(model, profile, [7]) == [
        " ".join(
            network.tokenizer.decode(theirs.argmax(1))
            .replace("<s>", "")
            .replace("</s>", "")
            .split()
        )
    ]


def test_the_blank_is_the_models_and_a_small_letter_is_itself(tmp_path):
    folder = write_ctc(tmp_path)
    letters = json.loads((folder / "vocab.json").read_text())
    (folder / "vocab.json").write_text(json.dumps({x.lower(): n for x, n in letters.items()}))
    edit(folder / "tokenizer_config.json", do_lower_case=True)
    edit(folder / "config.json", pad_token_id=1)
    network = NetworkSource(str(folder)).load(None)
    assert network.in_own_style([], ["Bad"]) == ["bad"]
    assert_loss_is_the_models_own(network, "bad", [letters[x] for x in "BAD"])
    assert network._text([letters["A"], 1, letters["A"], letters["A"]]) == "aa"


def test_another_language_than_a_models_adapter_is_refused(tmp_path):
    folder = write_ctc(tmp_path)
    letters = json.loads((folder / "vocab.json").read_text())
    (folder / "vocab.json").write_text(json.dumps({"eng": letters, "rus": letters}))
    edit(folder / "tokenizer_config.json", target_lang="eng")
    model = adapt.load(folder)
    assert heard(model, None, language="eng")
    with pytest.raises(AdaptError, match="set to the language eng, not rus"):
        heard(model, None, language="rus")


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [
        ({"lora_dropout": 0.1}, None),
        ({"use_rslora": True}, None),
        ({"init_lora_weights": "pissa"}, "init_lora_weights=pissa"),
        ({"init_lora_weights": "olora"}, "init_lora_weights=olora"),
        ({"use_dora": True}, "use_dora"),
        ({"target_modules": ["proj_out"]}, "proj_out, which shares its weights"),
    ],
)
def test_an_adapter_gives_pefts_logits_or_is_refused(toy_whisper, tmp_path, settings, refusal):
    config = peft.LoraConfig(**{"r": 4, "lora_alpha": 9, "target_modules": ["q_proj"]} | settings)
    base = transformers.WhisperForConditionalGeneration.from_pretrained(toy_whisper)
    theirs = peft.get_peft_model(base, config).eval().requires_grad_(False)
    for name, weight in theirs.named_parameters():
        weight += 0.1 * torch.randn_like(weight) * ("lora_B" in name)
    theirs.save_pretrained(tmp_path)
    if refusal:
        with pytest.raises(AdaptError, match=refusal):
            adapt.load(tmp_path)
        return
    given = {
        "input_features": torch.randn(1, 80, 3000),
        "decoder_input_ids": torch.tensor([[1, 2]]),
    }
    assert_close(
        adapt.load(tmp_path)._network.model(**given).logits,
        theirs(**given).logits,
        atol=1e-2,
        rtol=0,
    )


def test_a_script_without_spaces_gets_the_tokens_that_whisper_writes(real_whisper):
    tokens = real_whisper.tokens
    for text in ("你好世界", "こんにちは", "สวัสดี"):
        assert tokens.of_text(text) == tokens.tokenizer.encode(text, add_special_tokens=False)
        assert tokens.of_text(text)[0] not in tokens.suppressed_first
