"""What a correction adds to a profile."""

from dataclasses import replace

from adapt.api.loaded import Loaded
from adapt.api.profile import Profile
from adapt.api.transcript import Transcript
from adapt.neural.correcting import corrected
from adapt.neural.stream import Reader
from adapt.settings import Decoding


def with_corrections(
    model: Loaded,
    profile: Profile,
    recording: tuple[Reader, str],
    text: str,
    heard: Transcript | None,
    language: str | None,
    decoding: Decoding,
) -> Profile:
    """The `recording` comes with the digest of its samples.

    Newly favoured phrases may tip the search elsewhere in it. So it is heard once more, and what is
    wrong then is corrected without favouring any, which leaves the search as it is.
    """
    (read, digest), written = recording, heard._timed_words() if heard else None
    for favours in (True, False):
        job = model.job(profile, language, ())._replace(read=read)
        new, outdated = corrected(model.network, job, text, decoding, written)
        made = [replace(x, recording=digest, phrase=x.phrase * favours) for x in new]
        contents = profile._contents
        profile = Profile(contents.with_given(contents.given.with_corrections(made, outdated)))
        if heard or not (outdated or any(x.phrase for x in made)):
            break
    return profile
