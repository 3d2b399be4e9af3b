"""Whether a frontend helps the network that it was fitted for, on speech that it has not learnt."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from adapt.data.noise import Noise
from adapt.data.utterance import Utterance, describe_audio
from adapt.data.waveforms import Waveforms
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.recipes.neural.frontend_recogniser import CleanedRecogniser
from adapt.recipes.recognition.recipe import Workspace
from adapt.repeats import without_loops
from adapt.scoring import compare
from adapt.scoring.error_rates import score
from adapt.scoring.normalisers import normaliser_named

log = logging.getLogger(__name__)
_MOST_UTTERANCES, _BABBLE = 100, 8


def report_on_frontend(
    workspace: Workspace, recogniser: CleanedRecogniser, frontend_id: str, *, train: bool
) -> None:
    """Of the dev split, as recorded and in noise. Without `train`, only a stored test is told."""
    corpus, noise = workspace.corpus, workspace.test_noise
    listed = corpus.utterances(corpus.dev_split) if corpus.dev_split else []
    held_back = [utterance for utterance in listed if utterance.words]
    held_back = held_back[:: max(1, math.ceil(len(held_back) / _MOST_UTTERANCES))]
    conditions = {"as recorded": Noise()}
    if noise.active:
        conditions["in the test's noise"] = noise
    elif len({utterance.speaker for utterance in corpus.train}) > 1:
        conditions["in babble at 9 dB"] = Noise(babble=_BABBLE, talkers=lambda: corpus.train)
    speech = describe_audio(held_back), [utterance.words for utterance in held_back]
    search = recogniser.network.language, recogniser.network.search_id(recogniser.decoding)
    for name, condition in conditions.items():
        inputs = frontend_id, recogniser.source.id, *search, *speech, condition.describe()
        stage = stage_id("frontend_trial", *inputs)
        if not (held_back and (train or workspace.run.has(stage))):
            log.warning(
                "A frontend can harm a network, and this one has not been tested. adapt train "
                "tests it on the transcribed speech that data.dev names"
            )
            return
        trial = partial(_trial, workspace, recogniser, held_back, condition)
        _tell(name, workspace.run.get(stage, trial).details)


def _trial(
    workspace: Workspace,
    recogniser: CleanedRecogniser,
    utterances: Sequence[Utterance],
    noise: Noise,
) -> Checkpoint:
    normalise, passes = normaliser_named(recogniser.normaliser), workspace.passes

    def heard(batch: Waveforms, *, cleaned: bool) -> dict[str, list[str]]:
        everyone = [range(len(batch.utterances))]
        (found,) = recogniser.transcribe(
            recogniser.prepare(batch, adapting=cleaned), everyone, None
        )
        return {batch.utterances[n].id: without_loops(normalise(x.words)) for n, x in found.items()}

    batches, scores = recogniser.listen(utterances, noise, workspace.run, passes).batches, []
    references = [
        replace(utterance, words=normalise(utterance.words or ())) for utterance in utterances
    ]
    for cleaned in (False, True):
        step = partial(heard, cleaned=cleaned)
        parts = passes.map("frontend_trial", step, batches, *recogniser.modules())
        scores.append(score(references, {name: x for part in parts for name, x in part.items()}))
    before, after = scores
    counts = {"words": before["words"], "before": before["errors"], "after": after["errors"]}
    return Checkpoint({}, counts | {"interval": compare(after, before)["interval"]})


def _tell(condition: str, found: Mapping[str, Any]) -> None:
    """The interval is of the change in the error rate, over speakers. One speaker gives none."""
    low, high = found["interval"] or (0, 0)
    level, verdict = logging.INFO, "cannot be told from chance"
    if high < 0:
        verdict = "is a gain"
    elif low > 0:
        level, verdict = logging.WARNING, "is harm: do not use this frontend on such speech"
    elif found["after"] > found["before"]:
        level, verdict = logging.WARNING, "may be harm, or chance"
    log.log(
        level,
        "On held-back speech %s, the network makes %d errors in %d words, and %d behind the "
        "frontend. That %s",
        condition,
        found["before"],
        found["words"],
        found["after"],
        verdict,
    )
