"""Finding the commit of a hub's model that a profile was made for."""

from contextlib import suppress

from adapt.api.profiles.contents import Contents
from adapt.errors import AdaptError
from adapt.formats.networks.hub import HubName
from adapt.neural.source import NetworkSource


def revision_for(contents: Contents, source: NetworkSource) -> str | None:
    """As a source, another commit of `source` for which the profile has learnt, if there is one.

    A source that names a revision means no other, and an adapter or a prior fixes one too.
    """
    name, is_fixed = source.folder.hub_name, source.adapter or source.prior
    if name is None or name.revision or is_fixed or contents.learnt_for(source.identity):
        return None
    for learnt in contents.learnt:
        base = HubName.of(learnt.base)  # None if it has a prior.
        if not (learnt.weights and base and base.repository == name.repository):
            continue
        if learnt.revision is None:  # Format 1 has only the hash of the weights.
            for candidate in source.folder.other_revisions():
                with suppress(AdaptError):
                    if NetworkSource(candidate).identity == learnt.base_id:
                        return candidate
        elif learnt.revision != source.folder.revision:
            return str(HubName(name.repository, learnt.revision))
    return None
