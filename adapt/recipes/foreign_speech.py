"""A user's recordings, made ready for another toolkit's model."""

import logging
from collections.abc import Sequence
from pathlib import Path

from adapt.data.spelling import Spelling, unknown_words
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing
from adapt.formats.foreign_model import ForeignModel
from adapt.formats.lexicon import read_lexicon
from adapt.recipes.experiment import warn_of_failures
from adapt.recipes.extraction import Features
from adapt.recipes.imported import foreign_extraction
from adapt.recipes.passes import Passes
from adapt.recipes.run_folder import RunFolder
from adapt.search.lexicon import Lexicon

log = logging.getLogger(__name__)


def lexicon_for(source: ForeignModel, path: Path | None) -> Lexicon:
    if (lexicon := read_lexicon(path) if path else source.own_lexicon()) is None:
        raise AdaptError(f"no lexicon lies with {source.folder}: name one with lexicon=FILE")
    return source.usable(lexicon)


def spelt(utterances: Sequence[Utterance], lexicon: Lexicon) -> list[Utterance]:
    utterances = Spelling(lexicon).transcripts(utterances)
    if unknown := unknown_words(utterances, lexicon):
        if not any(word in lexicon for u in utterances for word in u.words or ()):
            raise AdaptError(f"no word of the transcripts is in the lexicon: {listing(unknown)}")
        log.warning(
            "%d words are not in the lexicon, and count as noise: %s",
            len(unknown),
            listing(unknown),
        )
    return utterances


def features_for(source: ForeignModel, utterances: Sequence[Utterance], passes: Passes) -> Features:
    """They last as long as `passes`."""
    run = RunFolder(passes.scratch.open())
    features = foreign_extraction(source).features("features-0", utterances, run, passes)
    warn_of_failures("Left out", features.failures)
    if len(features.failures) == len(utterances):
        raise AdaptError("none of the audio can be used")
    return features.with_frames()
