"""A transducer in the shape of Parakeet, with random weights, against the CPU and transformers."""

import string
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import tokenizers
import torch
import transformers
from torch import Tensor

import adapt
from adapt.neural.core.changes import Changes
from adapt.neural.core.speaker import Speaker
from benchmarks.gpu_report.bench import Bench, relative_error, share_of_others
from benchmarks.gpu_report.findings import Finding, agreement, speed
from benchmarks.networks.speech import RATE
from benchmarks.networks.transducer_peer import loss_of_transformers

_CLIPS, _TOKENS = 4, 8192
_SMALL = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 1}  # for a rehearsal
_SMALL["subsampling_conv_channels"] = 8


def parakeet(bench: Bench) -> Iterator[Finding]:
    folder = _written(bench)
    model, cpu = (adapt.load(folder, device=x, dtype="float32") for x in (bench.device, "cpu"))
    audio, texts = zip(*bench.speakers[0][:_CLIPS], strict=True)
    if bench.is_rehearsal:
        audio, texts = tuple(samples[:RATE] for samples in audio), (texts[0][:6],)
    pairs, text = [(samples, RATE) for samples in audio], texts[0].lower()
    for way, words in {"no list": None, "a word list": ["New South Wales"]}.items():
        hear = partial(adapt.Model.transcribe, audio=pairs, guard=False, words=words)
        seconds, found = bench.timed(partial(hear, model))
        cpu_seconds, expected = bench.timed_once(partial(hear, cpu), "cpu")
        others = share_of_others(map(str, found), map(str, expected))
        yield agreement(f"transcribe with {way}: other texts", others, 1 / _CLIPS)
        yield speed(f"transcribe with {way}", seconds, "the CPU", cpu_seconds)
    seconds, found = bench.timed(partial(_gradients, model._network, audio[0], text))
    cpu_seconds, expected = bench.timed_once(
        partial(_gradients, cpu._network, audio[0], text), "cpu"
    )
    yield agreement("difference of a step's gradients", relative_error(found, expected), 0.02)
    yield speed("a step of enrolment", seconds, "the CPU", cpu_seconds)
    network: Any = model._network
    states = network.encoded([network.log_mel(audio[0])])[0].requires_grad_()
    labels = network.vocabulary.labels(text)
    seconds, found = bench.timed(lambda: torch.autograd.grad(network.cost(states, text), states))
    theirs = partial(loss_of_transformers, network.model, states, labels)
    peer_seconds, expected = bench.timed(lambda: torch.autograd.grad(theirs(), states))
    yield agreement("difference of the loss's gradient", relative_error(found, expected), 0.02)
    yield speed("the loss with its gradient", seconds, "transformers'", peer_seconds, 10)


def _gradients(network: Any, samples: Tensor, text: str) -> tuple[Tensor, ...]:
    changes = Changes.starting_low_rank(network.linear_layers(), 8, 0).map(Tensor.requires_grad_)
    loss = network.as_speaker(Speaker(changes)).text_costs(samples, [text])
    return torch.autograd.grad(loss, changes.tensors())


def _written(bench: Bench) -> Path:
    names = ["<unk>", "<pad>", "\u2581", *string.ascii_letters, "'"]
    names += (
        f"\u2581{number}" for number in range(len(names), 64 if bench.is_rehearsal else _TOKENS)
    )
    pieces = tokenizers.Tokenizer(tokenizers.models.Unigram([(x, -1.0) for x in names], unk_id=0))
    pieces.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    tokenizer = transformers.ParakeetTokenizer(tokenizer_object=pieces, pad_token="<pad>")
    sizes = {"num_mel_bins": 128} | (_SMALL if bench.is_rehearsal else {})
    config = transformers.ParakeetTDTConfig(
        vocab_size=len(names) + 1,
        blank_token_id=len(names),
        pad_token_id=1,
        decoder_hidden_size=32 if bench.is_rehearsal else 640,
        encoder_config=sizes,
    )
    with torch.device("cpu" if bench.is_rehearsal else bench.device):
        model = transformers.ParakeetForTDT(config)
    with torch.no_grad():  # Each token then passes two frames, as in speech.
        model.joint.head.bias[config.vocab_size + 2] = 10
    for part in (model, tokenizer, transformers.ParakeetFeatureExtractor(feature_size=128)):
        part.save_pretrained(folder := bench.scratch / "parakeet")
    return folder
