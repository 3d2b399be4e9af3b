"""Networks in the shapes of real Whispers, with random weights, which write a fixed text.

Each position's embedding leans towards one token, and the last towards the end of the text. So
every search, ours or another's, takes the same number of steps in any precision.
"""

import itertools
import string
from pathlib import Path
from typing import Any, NamedTuple

import torch
import transformers
from tokenizers.pre_tokenizers import ByteLevel

TOKENS = 48  # of each text
_PROMPT = 4  # tokens before it
_TEXT_TOKENS, _LANGUAGES, _TIMESTAMPS = 50257, 99, 1501
_LAST = "translate transcribe startoflm startofprev nospeech notimestamps"
_LEANING = 3.0  # the size of a position's embedding, where the layers add about 1


class Shape(NamedTuple):
    width: int
    encoder_layers: int
    decoder_layers: int
    mel_bins: int = 80


SHAPES = {"tiny": Shape(384, 4, 4), "small": Shape(768, 12, 12), "turbo": Shape(1280, 32, 4, 128)}


def random_whisper(scratch: Path, shape: str, device: str = "cpu") -> Path:
    """Its folder, which is written once. A GPU draws the weights of a large one sooner."""
    if not (folder := scratch / shape).exists():
        write_whisper(unfinished := scratch / f"unfinished {shape}", SHAPES[shape], device)
        unfinished.rename(folder)
    return folder


def write_whisper(folder: Path, shape: Shape, device: str = "cpu") -> None:
    tokenizer, ids = _tokenizer()
    ends = dict.fromkeys(("bos_token_id", "eos_token_id", "pad_token_id"), ids["endoftext"])
    ends["decoder_start_token_id"] = ids["startoftranscript"]
    sizes: dict[str, Any] = {"attention_heads": shape.width // 64, "ffn_dim": 4 * shape.width}
    config = transformers.WhisperConfig(
        vocab_size=len(tokenizer),
        num_mel_bins=shape.mel_bins,
        d_model=shape.width,
        encoder_layers=shape.encoder_layers,
        decoder_layers=shape.decoder_layers,
        **{f"{side}_{name}": n for side in ("encoder", "decoder") for name, n in sizes.items()},
        **ends,
    )
    model = _random_model(config, device)
    _plant_text(model.model.decoder, ids["endoftext"])
    model.generation_config = transformers.GenerationConfig(
        max_length=config.max_target_positions,
        is_multilingual=True,
        lang_to_id={f"<|{code}|>": ids[code] for code in ("en", "de")},
        task_to_id={task: ids[task] for task in ("translate", "transcribe")},
        no_timestamps_token_id=ids["notimestamps"],
        prev_sot_token_id=ids["startofprev"],
        alignment_heads=[[shape.decoder_layers - 1, 0]] * 6,
        suppress_tokens=list(range(ids["startoftranscript"], ids["notimestamps"])),
        begin_suppress_tokens=[ids["endoftext"]],
        **ends,
    )
    extractor = transformers.WhisperFeatureExtractor(feature_size=shape.mel_bins)
    for part in (model, tokenizer, extractor):
        part.save_pretrained(folder)


def _tokenizer() -> tuple[Any, dict[str, int]]:
    """Its tokens are the bytes, and then a space with one to four letters."""
    spellings = (itertools.product(string.ascii_lowercase, repeat=size) for size in range(1, 5))
    words = ("\u0120" + "".join(letters) for letters in itertools.chain(*spellings))
    pieces = [*sorted(ByteLevel.alphabet()), *itertools.islice(words, _TEXT_TOKENS - 256)]
    languages = ["en", "de", *(f"language{number}" for number in range(2, _LANGUAGES))]
    names = ["endoftext", "startoftranscript", *languages, *_LAST.split()]
    special = [f"<|{name}|>" for name in names]
    tokenizer = transformers.WhisperTokenizer(
        vocab={piece: number for number, piece in enumerate([*pieces, special[0]])},
        merges=[(piece[:-1], piece[-1]) for piece in pieces[256:]],
    )
    tokenizer.add_special_tokens({"additional_special_tokens": special[1:]})
    tokenizer.add_tokens([f"<|{number / 50:.2f}|>" for number in range(_TIMESTAMPS)])
    return tokenizer, dict(zip(names, tokenizer.convert_tokens_to_ids(special), strict=True))


@torch.no_grad()
def _random_model(config: Any, device: str) -> Any:
    """In half precision, as the large ones are stored. The library's own start is far slower."""
    with torch.device("meta"):
        model = transformers.WhisperForConditionalGeneration(config)
    model = model.half().to_empty(device="cpu")
    model.proj_out.weight = model.model.decoder.embed_tokens.weight
    torch.manual_seed(0)
    for name, weight in model.named_parameters():
        if weight.ndim == 1:
            weight.fill_(name.endswith("norm.weight"))
            continue
        depth = config.encoder_layers if ".encoder." in name else config.decoder_layers
        inputs = weight[0].numel() * (
            depth if name.endswith(("out_proj.weight", "fc2.weight")) else 1
        )
        weight.copy_((torch.randn(weight.shape, device=device) / inputs**0.5).half())
    return model


@torch.no_grad()
def _plant_text(decoder: Any, end: int) -> None:
    text = torch.randperm(end - 256)[:TOKENS] + 256
    wanted = torch.full((len(decoder.embed_positions.weight),), end)
    wanted[: _PROMPT - 1 + TOKENS] = torch.cat([text[: _PROMPT - 1], text])
    directions = torch.nn.functional.normalize(decoder.embed_tokens.weight[wanted].float(), dim=1)
    decoder.embed_positions.weight.copy_(_LEANING * directions.shape[1] ** 0.5 * directions)
    # The wanted token then leads by some nats, as in real speech, and not by dozens.
    decoder.layer_norm.weight.fill_(13 / directions.shape[1] ** 0.5)
