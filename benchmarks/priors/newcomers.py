"""The speakers of several corpora, each with speech to enrol on and other speech to score."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from adapt.cli.objects import build, build_corpus
from adapt.data import CrossEnrollment, ListEnrollment
from adapt.data.listening import hear
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from benchmarks.networks.speech import RATE, texts_of
from benchmarks.runs import config_of

SCORED = 10  # utterances of a speaker
Speech = list[tuple[Tensor, str]]  # waveforms and their transcripts


class Newcomer(NamedTuple):
    corpus: str
    speaker: str
    enrolment: Sequence[Utterance]
    scored: Sequence[Utterance]
    noise: Noise

    def speech(self, utterances: Sequence[Utterance]) -> Speech:
        audio = [hear(utterance, RATE, self.noise).samples for utterance in utterances]
        return list(zip(audio, texts_of(utterances), strict=True))


def newcomers_of(overrides: Sequence[str], split: str, strides: str) -> list[Newcomer]:
    """`split` is train, dev or test. Of each corpus, `strides` such as 2,1,2 take every n-th.

    A split with lists is divided by them, and any other into halves. A speaker with too few
    utterances to score ten comes twice, once with each half.
    """
    config, found = config_of(*overrides), []
    noise = build(config.noise)
    corpora = config.data.get("corpora", {config.data.name: config.data})
    for (name, node), stride in zip(corpora.items(), strides.split(","), strict=True):
        corpus, folder = build_corpus(node), Path(str(node.root), split)
        every = corpus.utterances(split)
        protocol: Any = CrossEnrollment(utterances=SCORED)
        if (folder / "eval.list").exists():
            protocol = ListEnrollment(sources="enroll.list", targets="eval.list").within(folder)
        by_speaker: dict[str, list[Newcomer]] = {}
        for _, *parts in protocol.enrollments(every):
            enrolment, scored = ([every[index] for index in part] for part in parts)
            newcomer = Newcomer(name, scored[0].speaker, enrolment, scored[:SCORED], noise)
            by_speaker.setdefault(newcomer.speaker, []).append(newcomer)
        for halves in list(by_speaker.values())[:: int(stride)]:
            found += halves if len(halves[-1].scored) < SCORED else halves[-1:]
    return found
