"""One suite for each family, as a tiny random network, against its own library."""

import json
import re
from random import Random

import peft
import pytest
import torch
import transformers
from safetensors.torch import save_file
from torch.testing import assert_close

import adapt
from adapt import AdaptError
from adapt.neural.core.changes import NO_CHANGES
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.speaker import Speaker
from adapt.neural.families.ctc.network import CtcNetwork
from adapt.neural.source import NetworkSource
from tests.api.toy_speakers import enrolled, heard, speech
from tests.networks import WITH_PIECES, has_ctc_family, noise_of, write_ctc, write_whisper

KINDS = "Wav2Vec2 Hubert WavLM Wav2Vec2Bert Wav2Vec2Conformer Data2VecAudio SEW SEWD UniSpeech"
KINDS = [*KINDS.split(), "UniSpeechSat", *WITH_PIECES]
WHISPERS = {"multilingual": {}, "English": {"multilingual": False}, "128 bins": {"mel_bins": 128}}
RUSSIAN, RUSSIAN_FILE = (
    {"target_lang": "rus", "ignore_mismatched_sizes": True},
    "adapter.rus.safetensors",
)
YES = "\u0434\u0430"


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def assert_loss_is_the_models_own(network, text, labels):
    network.model.config.ctc_loss_reduction = "mean"
    for audio in (noise_of(1), noise_of(1.01)):  # One of these lengths may need padding.
        inputs = network.extractor(
            audio.numpy(), sampling_rate=16000, return_tensors="pt", return_attention_mask=True
        )
        expected = network.model(**inputs, labels=torch.tensor([labels])).loss
        assert_close(network.costs([[Clip(audio, text)]], UNCHANGED, Random(0)).mean(), expected)


def tuned_and_exported(model, folder, **options):
    """The profile, as it is read back. Every layer that it names has really changed."""
    enrolled(model, speech(), **options).save(folder / "me")
    profile = adapt.Profile.load(folder / "me")
    assert profile._latest.weights.changes.low_rank
    assert [
        name for name, (_, up) in profile._latest.weights.changes.low_rank.items() if not up.any()
    ] == []
    model.export(folder / "out", profile=profile)
    return profile


def logits_and_words(folder, audio, **language):
    """By transformers alone."""
    model = transformers.AutoModelForCTC.from_pretrained(folder, **language)
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **language)
    extractor = transformers.AutoFeatureExtractor.from_pretrained(folder)
    with torch.no_grad():
        logits = model(**extractor(audio.numpy(), sampling_rate=16000, return_tensors="pt")).logits
    logits = logits[0, :-1] if model.config.model_type == "parakeet_ctc" else logits[0]  # padding
    return logits, " ".join(re.sub("</?s>|<pad>", "", tokenizer.decode(logits.argmax(1))).split())


def test_the_suite_has_every_supported_type_and_others_are_refused_by_name(tmp_path):
    classes = filter(None, (getattr(transformers, f"{kind}ForCTC", None) for kind in KINDS))
    known = set(CtcNetwork.model_types).intersection(transformers.CONFIG_MAPPING.keys())
    assert {kind.config_class.model_type for kind in classes} == known
    edit(write_ctc(tmp_path) / "config.json", model_type="speecht5")
    with pytest.raises(AdaptError, match=r"of type speecht5\. Supported are .*whisper, "):
        adapt.load(tmp_path)


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize("kind", KINDS)
def test_a_ctc_family_agrees_with_its_library(tmp_path, kind):
    if not has_ctc_family(kind):
        pytest.skip(
            f"transformers {transformers.__version__} lacks {kind}, or needs librosa for it"
        )
    model = adapt.load(source := write_ctc(tmp_path / "source", kind))
    network, audio = model._network, noise_of(1, 7)
    assert_close(network.logits(audio), logits_and_words(source, audio)[0])
    text = "it's all" if kind in WITH_PIECES else "IT'S ALL"
    assert network.in_own_style([], ["It\u2019s all!"]) == [text]
    labels = network.tokenizer.encode(text, add_special_tokens=False)
    assert_loss_is_the_models_own(network, text, labels)
    assert model.transcribe((audio[:3], 16000), guard=False).seconds == 0
    if network.passes_gradients:
        varied = audio.clone().requires_grad_()
        assert_close(network.logits(varied), network.logits(audio), atol=1e-3, rtol=0)
    profile = tuned_and_exported(model, tmp_path)
    logits, words = logits_and_words(tmp_path / "out", audio)
    assert_close(
        network.as_speaker(Speaker(profile._latest.weights.changes)).logits(audio),
        logits,
        atol=1e-3,
        rtol=0,
    )
    assert heard(model, profile, [7]) == [words]
    assert heard(adapt.load(tmp_path / "out"), None, [7]) == [words]


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize("settings", WHISPERS.values(), ids=WHISPERS)
def test_a_whisper_agrees_with_its_library(tmp_path, settings):
    model = adapt.load(source := write_whisper(tmp_path / "source", **settings))
    profile, audio = tuned_and_exported(model, tmp_path), noise_of(1, 7)
    for folder, speaker in ((source, None), (tmp_path / "out", profile)):
        ours = model._network.view(language="en").as_speaker(
            Speaker(speaker._latest.weights.changes if speaker else NO_CHANGES)
        )
        theirs = transformers.WhisperForConditionalGeneration.from_pretrained(folder)
        inputs = ours.extractor(audio.numpy(), sampling_rate=16000, return_tensors="pt")
        targets = ours._plain("A cab.")
        labels = torch.tensor([[target.token for target in targets]])
        with torch.no_grad():
            scores = theirs(**inputs, labels=labels).logits[0].log_softmax(1)
        expected = -scores.gather(1, labels.T)[ours._predicted(targets), 0]
        costs = ours._costs(ours.encoded([audio], None), [targets])
        assert_close(costs, expected, atol=2e-3, rtol=1e-3)


def test_the_blank_is_the_models_and_a_small_letter_is_itself(tmp_path):
    folder = write_ctc(tmp_path)
    letters = json.loads((folder / "vocab.json").read_text())
    (folder / "vocab.json").write_text(json.dumps({x.lower(): n for x, n in letters.items()}))
    edit(folder / "tokenizer_config.json", do_lower_case=True)
    edit(folder / "config.json", pad_token_id=1)
    network = NetworkSource(str(folder)).load(None)
    assert network.in_own_style([], ["Bad"]) == ["bad"]
    assert_loss_is_the_models_own(network, "bad", [letters[x] for x in "BAD"])
    assert network.vocabulary.text_of_path([letters["A"], 1, letters["A"], letters["A"]]) == "aa"


@pytest.fixture
def mms(tmp_path):
    """Saved in English, with an adapter and a larger vocabulary for Russian."""
    folder = write_ctc(tmp_path / "mms", adapter_attn_dim=4, do_stable_layer_norm=True)
    english = json.loads((folder / "vocab.json").read_text())
    russian = {x: n for n, x in enumerate([*list(english)[:5], *map(chr, range(0x430, 0x450))])}
    vocabularies = {"eng": english, "rus": russian, "ron": english}
    (folder / "vocab.json").write_text(json.dumps(vocabularies))
    edit(folder / "tokenizer_config.json", target_lang="eng")
    config = transformers.AutoConfig.from_pretrained(folder, vocab_size=len(russian))
    weights = transformers.Wav2Vec2ForCTC(config)._get_adapters()
    save_file({n: torch.randn_like(x) for n, x in weights.items()}, folder / RUSSIAN_FILE)
    return folder


def test_each_language_of_a_model_has_its_adapter_and_vocabulary(mms):
    model, audio = adapt.load(mms), noise_of(1, 7)
    english = logits_and_words(mms, audio)[1]
    logits, russian = logits_and_words(mms, audio, **RUSSIAN)
    assert re.search("[\u0430-\u044f]", russian)
    assert_close(model._network.view(language="rus").logits(audio), logits)
    said = [heard(model, None, [7], language=code) for code in ("rus", None, "en", "eng")]
    assert said == [[russian], *[[english]] * 3]
    assert not model.transcribe((audio, 16000), language="rus", words=[YES], guard=False).notes
    with pytest.raises(AdaptError, match="no language ru, but rus"):
        heard(model, None, language="ru")
    with pytest.raises(AdaptError, match=r"has no adapter\.ron\.safetensors"):
        heard(model, None, language="ron")


@pytest.mark.usefixtures("_no_verdict")
def test_a_speaker_of_another_language_is_exported_in_it(mms, tmp_path):
    model, audio, out = adapt.load(mms), noise_of(1, 7), tmp_path / "out"
    profile = enrolled(model, [(sound, YES) for sound, _ in speech()], language="rus")
    model.export(out, profile=profile)
    ours = (
        model._network.view(language="rus")
        .as_speaker(Speaker(profile._latest.weights.changes))
        .logits(audio)
    )
    assert not torch.allclose(ours, model._network.view(language="rus").logits(audio), atol=0.01)
    for named in ({}, RUSSIAN):
        logits, words = logits_and_words(out, audio, **named)
        assert_close(ours, logits, atol=1e-3, rtol=0)
        assert heard(model, profile, [7]) == [words]
    model.export(tmp_path / "adapter", profile=profile, format="peft")
    for folder in (out, tmp_path / "adapter"):
        again = adapt.load(folder)
        assert heard(again, None, [7]) == [words]
        assert heard(again, None, language="eng") == heard(model, profile, language="eng")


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
