"""The kinds of network. All that is special to one lies in its folder, behind `Network`."""

from importlib import import_module
from pkgutil import walk_packages

from adapt.errors import AdaptError, listing
from adapt.formats.networks.folders import NetworkFolder
from adapt.neural.core.network import FAMILIES as FAMILIES
from adapt.neural.core.network import Network

for _module in walk_packages(__path__, f"{__name__}."):  # A family is known once it is defined.
    import_module(_module.name)


def family_of(folder: NetworkFolder) -> type[Network]:
    if (model_type := str(folder.config.get("model_type"))) in FAMILIES:
        return FAMILIES[model_type]
    own_code = ", and its own code is never run" * ("auto_map" in folder.config)
    known = sorted(FAMILIES, key=lambda name: len(FAMILIES[name].model_types))
    raise AdaptError(
        f"{folder.source} is a model of type {model_type}{own_code}. Supported are {listing(known)}"
    )
