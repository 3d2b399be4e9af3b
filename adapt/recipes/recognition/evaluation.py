"""Recognising and scoring the test split, without and with adaptation."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch

from adapt.data.enrollment import Enrollment, Protocol
from adapt.data.utterance import Utterance
from adapt.errors import listing, warn_of_failures
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.recipes.recognition.enrolment import enroll
from adapt.recipes.recognition.outcome import Outcome
from adapt.recipes.recognition.recipe import Workspace
from adapt.recipes.recognition.recogniser import Hypothesis, Recogniser, Speech
from adapt.repeats import without_loops
from adapt.scoring import compare, wer_interval
from adapt.scoring.error_rates import RESULTS_VERSION, score
from adapt.scoring.normalisers import normaliser_named

log = logging.getLogger(__name__)
_NEARLY_ALL = 0.9
Words = Mapping[str, Sequence[str]]  # by the id of the utterance


@dataclass
class Recognised:
    hypotheses: dict[str, Hypothesis] = field(default_factory=dict)
    enrollments: dict[str, dict[str, Any]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)  # why an utterance could not enrol

    def update(self, other: "Recognised") -> None:
        self.hypotheses |= other.hypotheses
        self.enrollments |= other.enrollments
        self.unusable |= other.unusable


def evaluate(
    workspace: Workspace,
    recogniser: Recogniser[Any, Any],
    protocol: Protocol,
    normaliser: str | None = None,
) -> Outcome:
    """Transcripts and hypotheses pass through the `normaliser`, or else the recogniser's own."""
    normalise = normaliser_named(normaliser := normaliser or recogniser.normaliser)
    corpus, run, passes = workspace.corpus, workspace.run, workspace.passes
    utterances = recogniser.spelt(corpus.test)
    scored = protocol.scored(utterances)
    speech = recogniser.listen(utterances, workspace.test_noise, run, passes)
    first_pass = _first_pass(workspace, recogniser, speech)
    unadapted = {
        utterance.id: first_pass[utterance.id] for utterance in scored if utterance.id in first_pass
    }
    final, timings = Recognised(unadapted), dict(run.timings)
    if recogniser.adapts:
        started, final = time.perf_counter(), Recognised()
        for part in passes.map(
            "adapted_pass",
            lambda batch: _adapt_and_recognise(recogniser, batch, first_pass, protocol),
            speech.batches,
            *recogniser.modules(),
        ):
            final.update(part)
        timings["adapted_pass"] = time.perf_counter() - started

    lost = (name for name, hypothesis in final.hypotheses.items() if hypothesis.failed)
    failed = dict.fromkeys(lost, "the decoder found no path") | speech.failures
    fallbacks = {name: e["fallback"] for name, e in final.enrollments.items() if e["fallback"]}
    unscored = [utterance.id for utterance in scored if utterance.words is None]
    warn_of_failures("Counted as errors", failed)
    warn_of_failures("Left out of enrolment", final.unusable)
    warn_of_failures("Fallback", fallbacks)
    _warn_of_short_enrolments(final, protocol)
    if unscored:
        log.warning("Recognised but not scored, for want of a transcript: %s", listing(unscored))
    references = [replace(u, words=normalise(u.words)) if u.words else u for u in scored]
    heard = [
        {n: normalise(x.words) for n, x in hypotheses.items()}
        for hypotheses in (final.hypotheses, unadapted)
    ]
    return Outcome(
        _words(final.hypotheses),
        {
            "format_version": RESULTS_VERSION,
            **_scores(references, *heard),
            "normaliser": normaliser,
            **(
                {"without_loops": _scores_without_loops(references, heard)}
                if recogniser.may_loop
                else {}
            ),
            **recogniser.other_results(speech, passes),
            "enrollments": final.enrollments,
            "fallbacks": fallbacks,
            "failed": failed,
            "unscored": unscored,
            "synthetic": corpus.synthetic,
            "seed": workspace.seed,
            "timings": timings,
        },
        _transcripts(references, *heard),
    )


def _warn_of_short_enrolments(found: Recognised, protocol: Protocol) -> None:
    """`enroll.seconds` is a limit, and other settings or the corpus may give less."""
    used = [enrollment["seconds"] for enrollment in found.enrollments.values()]
    if short := [seconds for seconds in used if seconds < _NEARLY_ALL * (protocol.seconds or 0)]:
        log.warning(
            "enroll.seconds is %g, but %d of %d enrolments had less speech: %.0f s on average%s",
            protocol.seconds,
            len(short),
            len(used),
            sum(short) / len(short),
            ". Raise enroll.utterances" * hasattr(protocol, "utterances"),
        )


def _transcripts(
    references: Sequence[Utterance], final: Words, first_pass: Words
) -> dict[str, dict[str, str]]:
    return {
        utterance.id: {
            "speaker": utterance.speaker,
            "reference": " ".join(utterance.words),
            "unadapted": " ".join(first_pass.get(utterance.id, ())),
            "final": " ".join(final.get(utterance.id, ())),
        }
        for utterance in references
        if utterance.words is not None
    }


def _scores(references: Sequence[Utterance], final: Words, first_pass: Words) -> dict[str, Any]:
    scores, unadapted = score(references, final), score(references, first_pass)
    return {
        **scores,
        "wer_interval": wer_interval(scores),
        "unadapted": unadapted,
        "against_unadapted": compare(scores, unadapted),
    }


def _scores_without_loops(
    references: Sequence[Utterance], passes: Sequence[Words]
) -> dict[str, Any]:
    cut = ({name: without_loops(words) for name, words in heard.items()} for heard in passes)
    return _scores(references, *cut)


def _words(hypotheses: Mapping[str, Hypothesis]) -> dict[str, tuple[str, ...]]:
    return {name: hypothesis.words for name, hypothesis in hypotheses.items()}


def _first_pass(
    workspace: Workspace, recogniser: Recogniser[Any, Any], speech: Speech[Any]
) -> dict[str, Hypothesis]:
    """The unadapted hypotheses, as a stage. Its file calls their labels `states`."""

    def recognise(batch: Any) -> dict[str, Hypothesis]:
        everyone = [range(len(batch.utterances))]
        (found,) = recogniser.transcribe(recogniser.prepare(batch, adapting=False), everyone, None)
        return {batch.utterances[index].id: hypothesis for index, hypothesis in found.items()}

    def make() -> Checkpoint:
        parts = workspace.passes.map("first_pass", recognise, speech.batches, *recogniser.modules())
        found = {name: hypothesis for part in parts for name, hypothesis in part.items()}
        tensors = {}
        if labels := [
            hypothesis.labels for hypothesis in found.values() if hypothesis.labels is not None
        ]:
            tensors = {"states": torch.cat(labels), "lengths": torch.tensor([*map(len, labels)])}
        return Checkpoint(tensors, {"words": _words(found)})

    stored = workspace.run.get(stage_id("first_pass", *recogniser.first_pass_inputs(speech)), make)
    words, tensors = stored.details["words"], stored.tensors
    labels = (
        tensors["states"].split(tensors["lengths"].tolist()) if tensors else [None] * len(words)
    )
    pairs = zip(words.items(), labels, strict=True)
    return {name: Hypothesis(tuple(said), states) for (name, said), states in pairs}


def _adapt_and_recognise(
    recogniser: Recogniser[Any, Any],
    batch: Any,
    first_pass: Mapping[str, Hypothesis],
    protocol: Protocol,
) -> Recognised:
    batch, names = recogniser.prepare(batch, adapting=True), [u.id for u in batch.utterances]

    def together(enrollments: list[Enrollment]) -> Recognised:
        enrolled = enroll(
            recogniser,
            batch,
            [enrollment.sources for enrollment in enrollments],
            protocol,
            uses_transcript=lambda _: protocol.supervised,
            first_pass=first_pass,
        )
        found = recogniser.transcribe(batch, [e.targets for e in enrollments], enrolled.state)
        described = zip(enrollments, recogniser.describe(enrolled.state), strict=True)
        return Recognised(
            {names[i]: hypothesis for group in found for i, hypothesis in group.items()},
            {enrollment.name: description for enrollment, description in described},
            {
                names[i]: "it has no transcript, or is too short to align with it"
                for group in enrolled.sources
                for i, source in group.items()
                if protocol.supervised and source.failed
            },
        )

    whole, enrollments = Recognised(), protocol.enrollments(batch.utterances)
    for start in range(0, len(enrollments), recogniser.enrollments_at_once):
        whole.update(together(enrollments[start : start + recogniser.enrollments_at_once]))
    return whole
