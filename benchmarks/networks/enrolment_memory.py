"""The peak memory of an enrolment on five minutes, beside the estimate that guards it.

    python -m benchmarks.networks.enrolment_memory SPLIT SOURCE [brief]

With `turbo:FOLDER` as the source, it first writes there a network of large-v3-turbo's shape, with
random weights. The peak is that of the largest step, so after the first pass the run is stopped;
with random weights it takes only two steps, each on 30 s. So does `brief`, which then transcribes a
batch of clips.
"""

import resource
import sys
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import psutil
import torch
import transformers

import adapt
from adapt.formats.networks.folders import NetworkFolder
from adapt.neural.core.clips import Clip
from adapt.neural.enrol.forecast import enrolment_bytes
from adapt.neural.methods.building import method_of
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE

_BATCH = 8


def write_turbo(folder: Path) -> None:
    """Whisper tiny lends it the tokenizer."""
    tiny = NetworkFolder("openai/whisper-tiny").path
    config = transformers.WhisperConfig.from_pretrained(tiny, d_model=1280, num_mel_bins=128)
    for side, layers in (("encoder", 32), ("decoder", 4)):
        config.update(
            {f"{side}_layers": layers, f"{side}_attention_heads": 20, f"{side}_ffn_dim": 5120}
        )
    model = transformers.WhisperForConditionalGeneration(config).half()
    model.generation_config = transformers.GenerationConfig.from_pretrained(tiny)
    extractor = transformers.WhisperFeatureExtractor(feature_size=128)
    for part in (model, transformers.AutoTokenizer.from_pretrained(tiny), extractor):
        part.save_pretrained(folder)


def main(split: str, source: str, extent: str = "") -> None:
    keep_freed_memory()  # as the commands do
    is_random, source = source.startswith("turbo:"), source.removeprefix("turbo:")
    if is_random and not Path(source).exists():
        (writer := get_context("spawn").Process(target=write_turbo, args=(Path(source),))).start()
        writer.join()
    load, speech = adapt.load, readers_of(Path(split))[0].speech(300)
    before, model = psutil.Process().memory_info().rss, load(source)
    network = model._network
    method = method_of(adapt.TuningSettings(epochs=2 if is_random or extent else 1))
    if is_random or extent:
        longest = torch.cat([samples for (samples, _), _ in speech])[: 30 * RATE]
        method(network.view(language="en"), [Clip(longest, "Words of a long clip. " * 20)])
        model.transcribe([audio for audio, _ in speech[: _BATCH * (not is_random)]], language="en")
    else:

        def stop_at_the_last_training(now: adapt.Progress) -> None:
            if now.stage == "learning":
                raise adapt.Cancelled

        with suppress(adapt.Cancelled):
            model.enroll(speech, language="en", method=method, progress=stop_at_the_last_training)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    weights = sum(weight.nbytes for weight in network.parameters())
    estimate = weights + enrolment_bytes(network, method, 300)
    print(
        f"{model}: a peak of {peak / 1e9:.2f} GB, which is {(peak - before) / 1e9:.2f} GB above "
        f"the imports; the estimate of that was {estimate / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
