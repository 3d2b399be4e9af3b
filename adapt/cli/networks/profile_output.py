"""The folder that `adapt enroll format=profile` writes, which may already hold a profile."""

from dataclasses import dataclass, replace

from adapt.api.profile import Profile
from adapt.api.profiles.contents import Contents
from adapt.api.profiles.folder import ProfileFolder
from adapt.errors import AdaptError


@dataclass(frozen=True)
class ProfileOutput:
    folder: ProfileFolder
    earlier: Profile | None  # that the enrolment starts from
    grows: bool  # whether that was read from this folder
    keeps_speech: bool
    keeps_writing: bool
    replaces: bool  # whether the user has asked to start afresh

    def check(self) -> None:
        """Before any work."""
        self.folder.check_free()
        if self.replaces or self.grows or not self.folder.holds_a_profile:
            return
        if self.earlier is not None:
            start, stored = self.earlier._contents, self.folder.read(with_audio=False)
            if not start.lacking(stored) or (self._keeps_all and start.is_kin_of(stored)):
                return
        out = self.folder.path
        raise AdaptError(
            f"{out} already holds a profile. To add this speech to it, give profile={out}. To "
            "start afresh, which deletes its recordings, documents and word list, give replace=true"
        )

    def write(self, profile: Profile) -> None:
        """The page may have changed the folder meanwhile, and what was done there stays."""
        known, contents = set(self.earlier.words if self.earlier else ()), profile._contents

        def grown(now: Contents) -> Contents:
            both, added = contents.joined(now), [x for x in profile.words if x not in known]
            given = replace(both.given, harvested=now.given.harvested)
            return replace(both, given=given.with_words([*now.given.words, *added]))

        if self.grows and self._keeps_all and not self.replaces:
            self.folder.update(grown)
        else:
            kept = {"keep_speech": self.keeps_speech, "keep_writing": self.keeps_writing}
            self.folder.save(contents, **kept, replace=self.replaces)

    @property
    def _keeps_all(self) -> bool:
        return self.keeps_speech and self.keeps_writing
