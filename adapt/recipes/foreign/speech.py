"""A user's recordings, made ready for another toolkit's model."""

from collections.abc import Sequence
from pathlib import Path

from adapt.data.spelling import Spelling, check_words
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, warn_of_failures
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.lexicon import read_lexicon
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.foreign.experiment import foreign_extraction
from adapt.recipes.gmm.features import Features
from adapt.search.lexicon import Lexicon


def lexicon_for(source: ForeignModel, path: Path | None) -> Lexicon:
    if (lexicon := read_lexicon(path) if path else source.own_lexicon()) is None:
        raise AdaptError(f"no lexicon lies with {source.folder}: name one with lexicon=FILE")
    return source.usable(lexicon)


def spelt(utterances: Sequence[Utterance], spelling: Spelling) -> list[Utterance]:
    utterances = spelling.transcripts(utterances)
    check_words(utterances, spelling.lexicon, "transcribed")
    return utterances


def features_for(source: ForeignModel, utterances: Sequence[Utterance], passes: Passes) -> Features:
    """They last as long as `passes`."""
    run = RunFolder(passes.scratch.open())
    features = foreign_extraction(source).features("features-0", utterances, run, passes)
    warn_of_failures("Left out", features.failures)
    if len(features.failures) == len(utterances):
        raise AdaptError("none of the audio can be used")
    return features.with_frames()
