"""Enrolment from ten utterances, against PEFT's LoRA on padded windows as tutorials have it.

    python -m benchmarks.networks.lora_peer STRIDE ours 0.002:3 data=speechocean data.root=DIR

Every STRIDE-th speaker enrols on their first ten utterances, and is scored on the rest. A row is
`stock`, `ours`, or the peer's learning rate and epochs. The peer has our rank in all linear layers,
our augmentation, and transcripts in sentence case. Times are of enrolment alone.
"""

import copy
import sys
from collections.abc import Sequence
from random import Random
from typing import Any

import torch
from peft import LoraConfig, get_peft_model
from torch import Tensor

from adapt.api.clips import Recording, find_clips
from adapt.cli.objects import build_plain, method_settings
from adapt.neural.core.clips import Clip
from adapt.neural.source import NetworkSource
from adapt.scoring.error_rates import WordErrors
from adapt.settings import Decoding
from benchmarks.measure import timed
from benchmarks.networks.speech import RATE, audio_of, errors_of, rate_of, speakers_of, texts_of
from benchmarks.runs import config_of

_UTTERANCES, _BATCH = 10, 2
_WHOLE_WINDOWS = Decoding(fast=False, guard=True)


def ours(network: Any, method: Any, audio: Sequence[Tensor], texts: Sequence[str]) -> Any:
    recordings = [Recording("", *pair) for pair in zip(audio, texts, strict=True)]
    places = find_clips(network, recordings)
    return method(network, [Clip(audio[x.recording][x.start : x.stop], x.text) for x in places])


def peer(network: Any, method: Any, audio: Sequence[Tensor], texts: Sequence[str], row: str) -> Any:
    """The merged model."""
    rate, epochs = float(row.partition(":")[0]), int(row.partition(":")[2])
    torch.manual_seed(0)
    config = LoraConfig(
        r=method.rank, lora_alpha=method.rank, target_modules=[*network.linear_layers()]
    )
    model, random = get_peft_model(copy.deepcopy(network.model), config), Random(0)
    tokenizer, augmentation = network.tokens.tokenizer, method.augmentation
    tokenizer.set_prefix_tokens(language="en", task="transcribe", predict_timestamps=False)
    labels = [torch.tensor(tokenizer(f" {text.capitalize()}.").input_ids[1:]) for text in texts]
    order = [n for _ in range(epochs) for n in random.sample(range(len(audio)), len(audio))]
    batches = [order[start : start + _BATCH] for start in range(0, len(order), _BATCH)]
    optimiser = torch.optim.AdamW([x for x in model.parameters() if x.requires_grad], rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, len(batches))
    for batch in batches:
        played = [augmentation.played(audio[n], random).numpy() for n in batch]
        features = network.extractor(played, sampling_rate=RATE, return_tensors="pt").input_features
        for own, frames in zip(features, (len(x) // 160 for x in played), strict=True):
            own[:, :frames] = augmentation.masked(own[:, :frames], 100, random)
        targets = torch.nn.utils.rnn.pad_sequence([labels[n] for n in batch], True, -100)
        model(input_features=features, labels=targets).loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        optimiser.zero_grad()
    return model.merge_and_unload()


def main(stride: str, *arguments: str) -> None:
    overrides = ["model=whisper", *(argument for argument in arguments if "=" in argument)]
    config = config_of(*overrides)
    network: Any = NetworkSource(config.model.source).load("en", copies=3)
    method, stock = build_plain(method_settings(config.adapt)), network.model

    def run(row: str, audio: list[Tensor], texts: list[str]) -> tuple[float, WordErrors]:
        given, seconds = (network, method, audio[:_UTTERANCES], texts[:_UTTERANCES]), 0.0
        network.model = stock
        if row == "ours":
            seconds, state = timed(lambda: ours(*given))
            network.model = copy.deepcopy(stock)
            state.changes.make_permanent(network.model, row)
        elif row != "stock":
            seconds, network.model = timed(lambda: peer(*given, row))
        guesses = network.transcribe(audio[_UTTERANCES:], _WHOLE_WINDOWS)
        return seconds, errors_of(texts[_UTTERANCES:], [guess.text for guess in guesses])

    speakers = [(audio_of(own), texts_of(own)) for own in speakers_of(overrides, int(stride))]
    for row in (argument for argument in arguments if "=" not in argument):
        seconds, errors = zip(*(run(row, *speaker) for speaker in speakers), strict=True)
        each = [own.errors for own in errors]
        cost = f"{sum(seconds) / len(seconds):.1f} CPU s a speaker"
        print(f"{row}: WER {rate_of(sum(errors, WordErrors()))}, {cost}; errors {each}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
