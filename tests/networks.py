"""Tiny networks with random weights, in folders as transformers writes them."""

import json
import string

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


def write_whisper(folder, *, seed=0, multilingual=True, mel_bins=80):
    torch.manual_seed(seed)
    vocabulary = {sign: n for n, sign in enumerate([*sorted(ByteLevel.alphabet()), SPECIAL[0]])}
    tokenizer = transformers.WhisperTokenizer(vocab=vocabulary, merges=[])
    tokenizer.add_special_tokens({"additional_special_tokens": SPECIAL[1:]})
    tokenizer.add_tokens([f"<|{n / 50:.2f}|>" for n in range(1501)])
    ids = {name[2:-2]: tokenizer.convert_tokens_to_ids(name) for name in SPECIAL}
    ends = dict.fromkeys(("bos_token_id", "eos_token_id", "pad_token_id"), ids["endoftext"])
    ends["decoder_start_token_id"] = ids["startoftranscript"]
    sizes = {"layers": 2, "attention_heads": 2, "ffn_dim": 32}
    config = transformers.WhisperConfig(
        vocab_size=len(tokenizer),
        num_mel_bins=mel_bins,
        d_model=32,
        max_target_positions=64,
        init_std=0.3,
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


def write_ctc(folder, kind="Wav2Vec2"):
    torch.manual_seed(0)
    folder.mkdir(exist_ok=True)
    letters = ["<pad>", "<s>", "</s>", "<unk>", "|", "'", *string.ascii_uppercase]
    (folder / "vocab.json").write_text(json.dumps({sign: n for n, sign in enumerate(letters)}))
    on_spectra = kind == "Wav2Vec2Bert"
    config = getattr(transformers, f"{kind}Config")(
        vocab_size=len(letters), **CTC_LAYERS, **({} if on_spectra else CONVOLUTIONS)
    )
    extractor = "SeamlessM4TFeatureExtractor" if on_spectra else "Wav2Vec2FeatureExtractor"
    for part in (
        getattr(transformers, f"{kind}ForCTC")(config),
        transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json")),
        getattr(transformers, extractor)(),
    ):
        part.save_pretrained(folder)
    return folder


def noise_of(seconds, seed=0):
    """With a loudness that rises and falls, so that each gives other features."""
    generator = torch.Generator().manual_seed(seed)
    samples = torch.randn(round(16000 * seconds), generator=generator)
    return 0.1 * samples * torch.linspace(0, 3 + 5 * seed, len(samples)).sin() ** 3
