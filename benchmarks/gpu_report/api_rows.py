"""The three verbs as an app calls them, in each precision, against the CPU in float32."""

import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor

import adapt
from adapt.neural.search import beams, graphs
from adapt.scoring.error_rates import WordErrors
from benchmarks.gpu_report.bench import Bench, relative_error, share_of_others
from benchmarks.gpu_report.findings import Finding, agreement, speed
from benchmarks.gpu_report.training_rows import prior_of, whisper_of
from benchmarks.networks.speech import RATE

_CLIPS, _CLIENTS = 6, 8
_WORD_LIST = ["Kubernetes", "n8n = n eight n", "bait", "Siobhan"]
# Of the encoder's states and the loss; of the learnt change; of the words.
_MOST = {"float32": (0.005, 0.1, 0.02), "float16": (0.02, 0.6, 0.1), "bfloat16": (0.08, 0.6, 0.1)}


class Reference(NamedTuple):
    model: adapt.Model
    profile: adapt.Profile
    enrolment_seconds: float
    heard: dict[str, tuple[float, list[str]]]  # in each of the ways: the seconds and the texts


def verbs(bench: Bench, dtype: str, with_prior: bool) -> Iterator[Finding]:
    cpu, (of_states, of_change, of_words) = _reference(bench, with_prior), _MOST[dtype]
    model = _loaded(bench, bench.device, dtype, with_prior)
    seconds, profile = bench.timed(partial(_enrolled, bench, model))
    learnt = (_products(one) for one in (profile, cpu.profile))
    yield agreement("enrol: difference of the learnt change", relative_error(*learnt), of_change)
    yield speed("enrol, with the verdict", seconds, "the CPU", cpu.enrolment_seconds)
    found, expected = (_inner_values(bench, one, cpu.profile) for one in (model, cpu.model))
    error = max(relative_error([x], [y]) for x, y in zip(found, expected, strict=True))
    yield agreement("difference of the encoder's states or the loss", error, of_states)
    for way, options in _ways(cpu.profile).items():
        seconds, texts = bench.timed(partial(_heard, bench, model, **options))
        cpu_seconds, wanted = cpu.heard[way]
        errors = _word_errors(texts, wanted)
        yield agreement(f"transcribe with {way}: other words", errors, of_words)
        yield speed(f"transcribe with {way}", seconds, "the CPU", cpu_seconds)
    for form in ("transformers", "peft", "ggml"):
        yield _exported(bench, model, cpu, form)


def ct2(bench: Bench) -> Iterator[Finding]:
    yield _exported(
        bench, _loaded(bench, bench.device, "auto", False), _reference(bench, False), "ct2"
    )


def graph(bench: Bench) -> Iterator[Finding]:
    heard = partial(_heard, bench, _loaded(bench, bench.device, "float32", False), words=_WORD_LIST)
    with mock.patch.object(beams, "runs_ahead", return_value=True):
        seconds, found = bench.timed(heard)
        with mock.patch.object(graphs, "can_capture", return_value=False):
            eager_seconds, expected = bench.timed(heard)
    yield agreement("other words", _word_errors(found, expected), _MOST["float32"][2])
    yield speed("transcribe with a word list", seconds, "with the eager step", eager_seconds)


def server(bench: Bench) -> Iterator[Finding]:
    from benchmarks.networks.serving import serving, wav_of

    places = f"source={whisper_of(bench)}", f"profiles={bench.scratch / 'profiles'}"
    files = [wav_of(samples) for samples, _ in bench.speakers[1][:_CLIPS]]
    with (
        serving(*places, f"device={bench.device}", "dtype=float32", "guard=false") as (client, _),
        ThreadPoolExecutor(_CLIENTS) as pool,
    ):
        ask = partial(client.audio.transcriptions.create, model="whisper-1", language="en")
        seconds, found = bench.timed(lambda: list(pool.map(lambda x: ask(file=x).text, files)))
    cpu = partial(_heard, bench, _loaded(bench, "cpu", "float32", False))
    cpu_seconds, expected = bench.timed(cpu, "cpu")
    yield agreement("other words", _word_errors(found, expected), _MOST["float32"][2])
    yield speed(f"{_CLIPS} requests at once", seconds, "the API on the CPU", cpu_seconds)


def _loaded(bench: Bench, device: str, dtype: str, with_prior: bool) -> adapt.Model:
    prior = prior_of(bench) if with_prior else None
    return adapt.load(whisper_of(bench), device=device, dtype=dtype, prior=prior)


@cache
def _reference(bench: Bench, with_prior: bool) -> Reference:
    model = _loaded(bench, "cpu", "float32", with_prior)
    _heard(bench, model)  # a warm-up
    seconds, profile = bench.timed_once(partial(_enrolled, bench, model), "cpu")
    hearings = {way: partial(_heard, bench, model, **x) for way, x in _ways(profile).items()}
    heard = {way: bench.timed_once(hear, "cpu") for way, hear in hearings.items()}
    return Reference(model, profile, seconds, heard)


def _ways(profile: adapt.Profile) -> dict[str, dict[str, Any]]:
    return {
        "no profile": {},
        "a profile": {"profile": profile},
        "a profile and a word list": {"profile": profile, "words": _WORD_LIST},
    }


def _enrolled(bench: Bench, model: adapt.Model) -> adapt.Profile:
    """The errors of a random network move by chance, and a rise would throw its change away."""
    speech = [((x, RATE), f"{text.capitalize()}.") for x, text in bench.speakers[0][:_CLIPS]]
    with (
        mock.patch("adapt.neural.enrol.trial.Trial.verdict", return_value=adapt.Verdict()),
        mock.patch("adapt.neural.methods.priors._TUNING_FROM", 0),
    ):
        method = adapt.TuningSettings(epochs=1)
        return model.enroll(speech, language="en", method=method, verify=bool(bench.source))


def _heard(bench: Bench, model: adapt.Model, **options: Any) -> list[str]:
    audio = [(samples, RATE) for samples, _ in bench.speakers[1][:_CLIPS]]
    found = model.transcribe(audio, language="en", guard=False, **options)
    return [transcript.text for transcript in found]


def _word_errors(found: Sequence[str], expected: Sequence[str]) -> float:
    pairs = zip(expected, found, strict=True)
    errors = sum((WordErrors.between(a.split(), b.split()) for a, b in pairs), WordErrors())
    return errors.errors / errors.words


def _products(profile: adapt.Profile) -> list[Tensor]:
    return [up @ down for down, up in profile._latest.weights.changes.low_rank.values()]


@torch.no_grad()
def _inner_values(bench: Bench, model: adapt.Model, profile: adapt.Profile) -> list[Tensor]:
    """The words of a random network hardly depend on its audio, but these do."""
    view: Any = model._network.view(language="en")
    (samples, text), speaker = bench.speakers[1][0], model._loaded.job(profile, "en", ()).speaker
    view = view.as_speaker(view.speaker_in(speaker, samples, "en"))
    return [view.encoded([samples], None).states, view.text_costs(samples, [text])]


def _exported(bench: Bench, model: adapt.Model, cpu: Reference, form: str) -> Finding:
    """Against the CPU's export of the same profile."""
    folders = bench.scratch / "exported", bench.scratch / f"exported {form} {hash(cpu.profile)}"
    shutil.rmtree(folders[0], ignore_errors=True)
    for exporter, folder in zip((model, cpu.model), folders, strict=True):
        if not folder.exists():
            exporter.export(folder, profile=cpu.profile, format=form)
    if form in model._source.family.runtimes:
        sizes = ([x.stat().st_size for x in sorted(folder.glob("*.bin"))] for folder in folders)
        return agreement(f"export {form}: files of another size", share_of_others(*sizes), 0)
    weights = (adapt.load(x, device="cpu", dtype="float32")._network.parameters() for x in folders)
    return agreement(f"export {form}: difference of the weights", relative_error(*weights), 1e-4)
