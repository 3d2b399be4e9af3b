"""A model with a profile in it, for other programs."""

import logging
from pathlib import Path

from adapt.api.loaded import Loaded
from adapt.api.profile import Profile
from adapt.api.verdict import proof_of
from adapt.neural.export.folders import export
from adapt.neural.export.transformers_folder import Adapted

log = logging.getLogger(__name__)


def write_export(
    model: Loaded,
    profile: Profile | None,
    folder: Path,
    form: str,
    quantize: str | None,
    pins: bool,
) -> None:
    """As `Model.export`, which `pins` the language."""
    source, learnt = model.source, model.learnt_in(profile)
    if profile is None:
        learnt = model.in_language(None, learnt)
    named = None if learnt.is_language_named is False else learnt.language
    known = [*source.report.get("recordings", ()), *(x.digest for x in learnt.recordings)]
    report = {
        "method": learnt.method,
        "speaker": profile and profile.speaker,
        "language": named,
        "detected_language": None if named else learnt.language,
        "seconds": learnt.seconds,
        "fallback": learnt.fallback,
        "proof": proof_of(learnt.verdict),
        "recordings": known,
    }
    language = named if pins else None
    adapted = Adapted(source, model.network, model.changes(learnt), quantize, language)
    export(folder, adapted, form, report)
    if profile and profile.words:
        log.warning(
            "The word list is not in the weights, so other programs lose its %d entries. "
            "Give them the words as a prompt or as hotwords, or let them call adapt serve",
            len(profile.words),
        )
    if profile and (profile.documents or profile.corrections):
        log.warning(
            "An export holds none of the speaker's documents and corrections. Other "
            "programs get their gain only by calling adapt serve"
        )
