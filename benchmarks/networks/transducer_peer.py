"""A stock transducer beside transformers: its errors, alone and joined, and the time of its loss.

    python -m benchmarks.networks.transducer_peer SPLIT SOURCE ::2 10 auto

Of a slice of the speakers, it takes the first so many scored utterances. Each speaker's are also
joined, with half a second between them. Transformers runs in float32, and `adapt` in the precision
that is named. The loss is of five of them, from the encoder's states to their gradient.
"""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import torch
import transformers
from torch import Tensor

import adapt
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, audio_of, errors_of, texts_of


def loss_of_transformers(model: Any, states: Tensor, labels: list[int]) -> Tensor:
    given = torch.tensor([[model.config.blank_token_id, *labels]]).to(states.device)
    encoded = transformers.models.parakeet.modeling_parakeet.ParakeetEncoderModelOutput(
        pooler_output=states[None], attention_mask=given.new_ones(1, len(states))
    )
    options = {"decoder_input_ids": given, "labels": given[:, 1:], "reduction": "sum"}
    return model(encoder_outputs=encoded, **options).loss


def compare_losses(network: Any, peer: Any, audio: list[Tensor], texts: list[str]) -> None:
    seconds, differences = {"ours": 0.0, "theirs": 0.0}, []
    for number, (samples, text) in enumerate(zip(audio, texts, strict=True)):
        states = network.encoded([network.log_mel(samples)])[0].requires_grad_()
        labels, found = network.vocabulary.labels(text), []
        for name in ("ours", "theirs"):
            started = time.monotonic()
            if name == "ours":
                loss = network.cost(states, text)
            else:
                loss = loss_of_transformers(peer, states.float(), labels)
            found.append((loss.item(), *torch.autograd.grad(loss, states)))
            seconds[name] += (time.monotonic() - started) * bool(number)  # The first sets up.
        (ours, our_gradient), (theirs, their_gradient) = found
        error = (our_gradient - their_gradient).norm() / their_gradient.norm()
        differences.append((abs(ours - theirs), float(error)))
    nats, share = map(max, zip(*differences, strict=True))
    print(
        f"The loss with its gradient: {seconds['ours']:.2f} s, and {seconds['theirs']:.2f} s for "
        f"transformers. They differ by at most {nats:.3f} nats and {share:.1%}."
    )


def main(split: str, source: str, speakers: str, count: str, dtype: str) -> None:
    keep_freed_memory()  # as the commands do
    model, counts = adapt.load(source, dtype=dtype), Counter[str]()
    peer = model._source.model(torch.float32)
    processor = transformers.AutoProcessor.from_pretrained(model._source.folder.path)

    def theirs(samples: Tensor) -> str:
        inputs = processor(samples.numpy(), sampling_rate=RATE)
        tokens = peer.generate(**inputs, max_new_tokens=len(samples) // 160).sequences
        return processor.batch_decode(tokens, skip_special_tokens=True)[0]

    for reader in readers_of(Path(split), speakers):
        audio, texts = audio_of(some := reader.scored[: int(count)]), texts_of(some)
        whole = torch.cat([part for x in audio for part in (x, torch.zeros(RATE // 2))])
        *alone, joined = map(str, model.transcribe([(x, RATE) for x in (*audio, whole)]))
        ways = {"alone": alone, "joined": [joined], "peer": list(map(theirs, audio))}
        for name, heard in ways.items():
            counts[name] += (errors := errors_of([" ".join(texts)], [" ".join(heard)])).errors
        counts["words"] += errors.words
    print(
        "Errors in {words} words: {alone} alone, {joined} joined, {peer} the peer".format(**counts)
    )
    styled = model._network.in_own_style(audio[:6], texts[:6])
    compare_losses(model._network, peer, audio[:6], [text or "" for text in styled])


if __name__ == "__main__":
    main(*sys.argv[1:])
