"""The kinds of network. All that is special to one lies in its folder, behind `Network`."""

from adapt.errors import AdaptError, listing
from adapt.formats.network_folders import NetworkFolder
from adapt.neural.core.network import Network
from adapt.neural.families.ctc.network import CtcNetwork
from adapt.neural.families.whisper.network import Whisper

FAMILIES: tuple[type[Network], ...] = Whisper, CtcNetwork


def family_of(folder: NetworkFolder) -> type[Network]:
    model_type = str(folder.config.get("model_type"))
    for family in FAMILIES:
        if model_type in family.model_types():
            return family
    own_code = ", and its own code is never run" * ("auto_map" in folder.config)
    known = [name for family in FAMILIES for name in family.model_types()]
    raise AdaptError(
        f"{folder.source} is a model of type {model_type}{own_code}. Supported are {listing(known)}"
    )
