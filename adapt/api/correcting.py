"""What a correction adds to a profile."""

from dataclasses import replace

from adapt.api.audio import Sound
from adapt.api.loaded import Loaded
from adapt.api.profile import Profile
from adapt.api.profiles.given import RATE
from adapt.api.transcript import Transcript
from adapt.neural.correcting import corrected
from adapt.neural.enrol.clips import digest_of
from adapt.settings import Decoding


def with_corrections(
    model: Loaded,
    profile: Profile,
    sound: Sound,
    text: str,
    heard: Transcript | None,
    language: str | None,
    decoding: Decoding,
) -> Profile:
    """Newly favoured phrases may tip the search elsewhere in the recording.

    So it is heard once more, and what is wrong then is corrected without favouring any, which
    leaves the search as it is.
    """
    written, digest = heard._timed_words() if heard else None, ""
    for favours in (True, False):
        job = model.hearing(sound, model.job(profile, language, ()), [])
        digest = digest or digest_of(sound.speech(RATE))  # The job has chosen a film's track.
        new, outdated = corrected(model.network, job, text, decoding, written)
        made = [replace(x, recording=digest, phrase=x.phrase * favours) for x in new]
        contents = profile._contents
        profile = Profile(contents.with_given(contents.given.with_corrections(made, outdated)))
        if heard or not (outdated or any(x.phrase for x in made)):
            break
    return profile
