"""Word error rates of adapted models, as PocketSphinx itself decodes them, by cross enrolment.

    python -m benchmarks.against_sphinxtrain SCRATCH PRIOR stock auto:1 sphinxtrain-mllr:10 \\
        data=speechocean data.root=DIR

PRIOR is what `train.py model=sphinx adapt=auto` wrote for the model in PocketSphinx's wheel. A row
is `stock`, `mean-voice`, or a method and the number of utterances that it enrols on. A method is
ours, with `+` after it to start from the prior, or `sphinxtrain-mllr` or `sphinxtrain-map`. With
`train` for the number, SphinxTrain adapts once, on the training split.
"""

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pocketsphinx
import torch

from adapt.cli.gmm_models import build_method, build_search
from adapt.cli.objects import build
from adapt.data import Corpus, CrossEnrollment
from adapt.data.batching import SpeechBatch
from adapt.data.utterance import Utterance
from adapt.formats.audio import resample
from adapt.formats.model_folders import write_model
from adapt.formats.sphinx.model import SphinxModel
from adapt.recipes.foreign.experiment import foreign_extraction, foreign_system
from adapt.recipes.foreign.prior import Prior
from adapt.recipes.foreign.recogniser import ForeignRecogniser
from adapt.recipes.recognition.enrolment import enroll_on_all
from adapt.scoring import wer_interval
from adapt.scoring.error_rates import score
from benchmarks.runs import config_of
from benchmarks.sphinx_peer import SphinxPeer

Adapted = Callable[[Sequence[Utterance]], tuple[Path, dict[str, str]]]


def ours(
    name: str, peer: SphinxPeer, corpus: Corpus, prior_path: Path, overrides: list[str]
) -> Adapted:
    """What `adapt enroll` does, with the model read once."""
    source, out = peer.source, peer.folder / "ours"
    prior = Prior(prior_path if name.endswith("+") or name == "mean-voice" else None, source)
    system = foreign_system(source, source.usable(corpus.lexicon), prior.voice)
    if name == "mean-voice":
        write_model(out, source.adapted_files(system.model.mixtures, None, ""), {})
        return lambda _: (out, {})
    config = config_of(f"adapt={name.rstrip('+')}", *overrides)
    method, protocol = build_method(config, split=True), build(config.enroll, "name")
    assert method is not None
    prior.teach(method, system.model)
    parts = foreign_extraction(source), method.adapter, build_search(config), corpus.spelling
    recogniser = ForeignRecogniser(system, *parts, source=source, method_name=method.name)
    extractor, cmvn, *_ = source.features

    @torch.no_grad()
    def adapted(utterances: Sequence[Utterance]) -> tuple[Path, dict[str, str]]:
        cepstra = [
            extractor(resample(*u.load(), extractor.sample_rate)[None])[0][0] for u in utterances
        ]
        batch = SpeechBatch.of(utterances, cepstra)
        batch = replace(batch, frames=cmvn(batch.frames, batch.lengths))
        recogniser.save(out, enroll_on_all(recogniser, batch, range(len(utterances)), protocol))
        return out, {}

    return adapted


def run_row(
    row: str, peer: SphinxPeer, corpus: Corpus, prior: Path, overrides: list[str]
) -> dict[str, list[str]]:
    (name, _, amount), test = row.partition(":"), corpus.spelling.transcripts(corpus.test)

    def theirs(utterances: Sequence[Utterance]) -> tuple[Path, dict[str, str]]:
        if name == "stock":
            return peer.source.folder, {}
        return peer.adapted(name.removeprefix("sphinxtrain-"), utterances)

    adapted = (
        theirs
        if name.startswith(("stock", "sphinxtrain"))
        else ours(name, peer, corpus, prior, overrides)
    )
    if not amount.isdecimal():
        model, options = adapted(corpus.spelling.transcripts(corpus.train))
        return peer.recognise(model, test, **options)
    hypotheses: dict[str, list[str]] = {}
    for _, sources, targets in CrossEnrollment(utterances=int(amount)).enrollments(test):
        model, options = adapted([test[index] for index in sources])
        hypotheses |= peer.recognise(model, [test[index] for index in targets], **options)
    return hypotheses


def main(scratch: str, prior: str, *arguments: str) -> None:
    overrides = [argument for argument in arguments if "=" in argument]
    corpus = build(config_of(*(o for o in overrides if o.startswith("data"))).data, "name", "tuned")
    source = SphinxModel(Path(pocketsphinx.get_model_path("en-us/en-us")))
    peer = SphinxPeer(source, corpus, Path(scratch).absolute())
    for row in (argument for argument in arguments if "=" not in argument):
        hypotheses = run_row(row, peer, corpus, Path(prior), overrides)
        scores = score(corpus.spelling.transcripts(corpus.test), hypotheses)
        (peer.folder / f"{row}.json").write_text(json.dumps(scores))
        low, high = wer_interval(scores) or (0, 0)
        print(f"{row}: WER {scores['wer']:.2f}% ({low:.1f} to {high:.1f})", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
