"""Enrolment against PEFT's LoRA on padded windows, as tutorials have it.

    python -m benchmarks.networks.lora_peer SPLIT SOURCE ::5 SECONDS stock ours 0.001:3

A slice of the speakers enrols on so many seconds, and is scored on their other speech. A row is
`stock`, `ours`, or the peer's learning rate and epochs. The peer has our rank in all linear layers,
our augmentation, and transcripts in sentence case. Times are of enrolment alone, with no verdict.
"""

import copy
import sys
from collections.abc import Sequence
from pathlib import Path
from random import Random
from typing import Any

import torch
from peft import LoraConfig, get_peft_model
from torch import Tensor

from adapt.neural.enrol.clips import Recording, find_clips
from adapt.neural.methods.building import method_of
from adapt.neural.source import NetworkSource
from adapt.neural.transcription import transcribe_waveforms
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.scoring.error_rates import WordErrors
from adapt.settings import Decoding
from benchmarks.measure import timed
from benchmarks.networks.readers import Reader, readers_of
from benchmarks.networks.speech import RATE, errors_of, rate_of

_BATCH = 2


def ours(network: Any, method: Any, audio: Sequence[Tensor], texts: Sequence[str]) -> Any:
    recordings = [Recording("", *pair) for pair in zip(audio, texts, strict=True)]
    view = network.view(dtype=method.dtype_for(network))
    return method(view, [place.clip(recordings) for place in find_clips(view, recordings)])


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
        where = str(model.device) if torch.cuda.is_available() else "cpu"
        features = network.extractor(
            played, sampling_rate=RATE, return_tensors="pt", device=where
        ).input_features
        for spectrogram, frames in zip(features, (len(x) // 160 for x in played), strict=True):
            spectrogram[:, :frames] = augmentation.masked(spectrogram[:, :frames], 100, random)
        targets = torch.nn.utils.rnn.pad_sequence([labels[n] for n in batch], True, -100)
        features, targets = features.to(model.device, model.dtype), targets.to(model.device)
        model(input_features=features, labels=targets).loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        optimiser.zero_grad()
    return model.merge_and_unload()


def main(split: str, source: str, speakers: str, amount: str, *rows: str) -> None:
    keep_freed_memory()  # as the commands do
    stock = NetworkSource(source).load("en", precision="auto")
    method = method_of(stock.defaults.tuning)

    def run(row: str, reader: Reader) -> tuple[float, WordErrors]:
        speech, network, seconds = reader.speech(float(amount)), stock.view(), 0.0
        given = stock, method, [samples for (samples, _), _ in speech], [text for _, text in speech]
        if row == "ours":
            seconds, state = timed(lambda: ours(*given))
            network = stock.as_speaker(state.speaker)
        elif row != "stock":
            network.model = NetworkSource(source).model(torch.float32)  # with torch's own layers
            seconds, network.model = timed(lambda: peer(network, *given[1:], row))
        guesses = transcribe_waveforms(
            network, [samples for samples, _ in reader.audio], Decoding()
        )
        return seconds, errors_of(reader.texts, [guess.text for guess in guesses])

    readers = readers_of(Path(split), speakers)
    for row in rows:
        seconds, errors = zip(*(run(row, reader) for reader in readers), strict=True)
        cost = f"{sum(seconds) / len(seconds):.1f} CPU s a speaker"
        print(f"{row}: WER {rate_of(sum(errors, WordErrors()))}, {cost}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
