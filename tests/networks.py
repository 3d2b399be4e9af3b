"""Tiny networks with random weights, in folders as transformers writes them."""

import json
import string

import tokenizers
import torch
import transformers
from tokenizers.pre_tokenizers import ByteLevel

SPECIAL = "endoftext startoftranscript en zh de translate transcribe startoflm startofprev"
SPECIAL = [f"<|{name}|>" for name in [*SPECIAL.split(), "nospeech", "notimestamps"]]
CTC_LAYERS = {
    "hidden_size": 16,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 32,
}
CONVOLUTIONS = {
    "conv_dim": (8, 8, 8),
    "conv_kernel": (10, 8, 8),
    "conv_stride": (5, 8, 8),
    "num_conv_pos_embeddings": 8,
    "num_conv_pos_embedding_groups": 2,
}
# The families that write pieces of words, with the name and the sizes of their encoder's config.
WITH_PIECES = {
    "GraniteSpeech5": ("encoder_config", {"num_hidden_layers": 2, "subsample_layers": [0]}),
    "Lasr": ("encoder_config", {"subsampling_conv_channels": 8}),
    "OmniASR": ("audio_config", CONVOLUTIONS),
    "Parakeet": ("encoder_config", {"subsampling_conv_channels": 8, "subsampling_factor": 4}),
}


def write_whisper(folder, *, seed=0, multilingual=True, mel_bins=80, encoder_layers=2):
    torch.manual_seed(seed)
    vocabulary = {sign: n for n, sign in enumerate([*sorted(ByteLevel.alphabet()), SPECIAL[0]])}
    tokenizer = transformers.WhisperTokenizer(vocab=vocabulary, merges=[])
    tokenizer.add_special_tokens({"additional_special_tokens": SPECIAL[1:]})
    tokenizer.add_tokens([f"<|{n / 50:.2f}|>" for n in range(1501)])
    ids = {name[2:-2]: tokenizer.convert_tokens_to_ids(name) for name in SPECIAL}
    ends = dict.fromkeys(("bos_token_id", "eos_token_id", "pad_token_id"), ids["endoftext"])
    ends["decoder_start_token_id"] = ids["startoftranscript"]
    sizes = {"attention_heads": 2, "ffn_dim": 32}
    config = transformers.WhisperConfig(
        vocab_size=len(tokenizer),
        num_mel_bins=mel_bins,
        d_model=32,
        max_target_positions=64,
        init_std=0.3,
        encoder_layers=encoder_layers,
        decoder_layers=2,
        **{f"{side}_{name}": n for side in ("encoder", "decoder") for name, n in sizes.items()},
        **ends,
    )
    model = transformers.WhisperForConditionalGeneration(config)
    with torch.no_grad():  # So that it writes letters, and sometimes stops.
        model.proj_out.weight[ids["nospeech"] :] /= 4
        model.proj_out.weight[ids["endoftext"]].normal_(0, 0.45)
    languages = {
        "lang_to_id": {f"<|{code}|>": ids[code] for code in ("en", "zh", "de")},
        "task_to_id": {task: ids[task] for task in ("translate", "transcribe")},
    }
    model.generation_config = transformers.GenerationConfig(
        max_length=64,
        is_multilingual=multilingual,
        no_timestamps_token_id=ids["notimestamps"],
        prev_sot_token_id=ids["startofprev"],
        suppress_tokens=list(range(ids["startoftranscript"], ids["notimestamps"])),
        begin_suppress_tokens=[ids["endoftext"]],
        **(languages if multilingual else {}),
        **ends,
    )
    for part in (model, tokenizer, transformers.WhisperFeatureExtractor(feature_size=mel_bins)):
        part.save_pretrained(folder)
    return folder


def has_ctc_family(kind):
    """An older transformers lacks some, or needs librosa for their features."""
    extractor = getattr(transformers, f"{kind}FeatureExtractor", None)
    return hasattr(transformers, f"{kind}ForCTC") and not getattr(extractor, "is_dummy", False)


def write_ctc(folder, kind="Wav2Vec2", **settings):
    torch.manual_seed(0)
    if kind in WITH_PIECES:
        return _write_with_pieces(folder, kind)
    folder.mkdir(exist_ok=True)
    letters = ["<pad>", "<s>", "</s>", "<unk>", "|", "'", *string.ascii_uppercase]
    (folder / "vocab.json").write_text(json.dumps({sign: n for n, sign in enumerate(letters)}))
    on_spectra = kind == "Wav2Vec2Bert"
    config = getattr(transformers, f"{kind}Config")(
        vocab_size=len(letters), **CTC_LAYERS, **settings, **({} if on_spectra else CONVOLUTIONS)
    )
    extractor = "SeamlessM4TFeatureExtractor" if on_spectra else "Wav2Vec2FeatureExtractor"
    for part in (
        getattr(transformers, f"{kind}ForCTC")(config),
        transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json")),
        getattr(transformers, extractor)(),
    ):
        part.save_pretrained(folder)
    return folder


def _write_with_pieces(folder, kind):
    names = [
        "<s>",
        "<pad>",
        "</s>",
        "<unk>",
        "\u2581",
        "\u2581a",
        "ll",
        "'",
        *string.ascii_lowercase,
    ]
    scored, special = [(name, -1.0) for name in names], {"pad_token": "<pad>", "unk_token": "<unk>"}
    pieces = tokenizers.Tokenizer(tokenizers.models.Unigram(scored, unk_id=3))
    pieces.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    pieces.decoder = tokenizers.decoders.Metaspace()
    tokenizer = transformers.ParakeetTokenizer(tokenizer_object=pieces, bos_token="<s>", **special)
    if kind == "Lasr":
        tokenizer = transformers.LasrTokenizer(vocab=scored, extra_ids=0)
    part, sizes = WITH_PIECES[kind]
    sizes = CTC_LAYERS | sizes | ({"vocab_size": len(names)} if kind == "GraniteSpeech5" else {})
    config = getattr(transformers, f"{kind}CTCConfig")(
        vocab_size=len(names), pad_token_id=1, **{part: sizes}
    )
    model = getattr(transformers, f"{kind}ForCTC")(config)
    for part in (model, tokenizer, getattr(transformers, f"{kind}FeatureExtractor")()):
        part.save_pretrained(folder)
    return folder


def write_transducer(folder, kind="ParakeetForTDT"):
    """Its weights are large enough for the text to depend on the audio, with some blanks."""
    torch.manual_seed(0)
    names = ["<unk>", "<|de|>", "<pad>", "\u2581", "\u2581a", "ll", *string.ascii_letters, *"'.,"]
    pieces = tokenizers.Tokenizer(tokenizers.models.Unigram([(x, -1.0) for x in names], unk_id=0))
    pieces.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    pieces.decoder = tokenizers.decoders.Metaspace()
    special = {"pad_token": "<pad>", "unk_token": "<unk>", "extra_special_tokens": ["<blank>"]}
    tokenizer = transformers.ParakeetTokenizer(tokenizer_object=pieces, **special)
    sizes = CTC_LAYERS | {"num_hidden_layers": 2, "subsampling_conv_channels": 8}
    builder, blank = getattr(transformers, kind), len(names)
    config = builder.config_class(
        vocab_size=blank + 1,
        blank_token_id=blank,
        pad_token_id=2,
        decoder_hidden_size=24,
        encoder_config=sizes | {"initializer_range": 0.2},
        **{"prompt_intermediate_size": 16} if kind.startswith("Nemotron3") else {},
    )
    model = builder(config)
    with torch.no_grad():
        for name, weight in model.named_parameters():
            if not name.startswith("encoder.") or name.endswith("bias"):
                weight.normal_(0, 0.1 if name.endswith("bias") else 0.4)
        for name, statistic in model.named_buffers():
            if ".running_" in name:
                statistic.uniform_(0.5, 1.5)
        model.decoder.decoder_projector.weight /= 2
        family = "Parakeet" if kind.startswith("Parakeet") else "NemotronAsrStreaming"
        extractor = getattr(transformers, f"{family}FeatureExtractor")()
        inputs = extractor(noise_of(3, 1).numpy(), sampling_rate=16000, return_tensors="pt")
        logits = model.eval()(**inputs, decoder_input_ids=torch.randint(blank, (1, 9))).logits
        model.joint.head.bias -= logits.mean((0, 1, 2))
        model.joint.head.bias[:3] = -50
        # Words end now and then, and no frame gets the ten tokens after which we move on.
        model.joint.head.bias[3:5] += (deviation := logits.std((0, 1, 2)).mean())
        model.joint.head.bias[blank] += 2 * deviation
        model.joint.head.bias[blank + 1 : blank + 2] -= 1.5 * deviation
    suppressed = list(range(blank + 1, model.joint.head.out_features)) or None
    model.generation_config = transformers.GenerationConfig(
        decoder_start_token_id=blank, pad_token_id=2, suppress_tokens=suppressed
    )
    processor = getattr(transformers, f"{kind.partition('For')[0]}Processor")
    for part in (model, processor(extractor, tokenizer)):
        part.save_pretrained(folder)
    return folder


def noise_of(seconds, seed=0):
    """With a loudness that rises and falls, so that each gives other features."""
    generator = torch.Generator().manual_seed(seed)
    samples = torch.randn(round(16000 * seconds), generator=generator)
    return 0.1 * samples * torch.linspace(0, 3 + 5 * seed, len(samples)).sin() ** 3
