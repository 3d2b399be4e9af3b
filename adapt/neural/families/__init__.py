"""The kinds of network. All that is special to one lies in its folder, behind `Network`."""

from importlib import import_module
from pkgutil import iter_modules

from adapt.errors import AdaptError, listing
from adapt.formats.networks.folders import NetworkFolder
from adapt.neural.core.network import FAMILIES as FAMILIES
from adapt.neural.core.network import Network

for _family in iter_modules(__path__):  # A family is known once its class is defined.
    import_module(f"{__name__}.{_family.name}{'.network' * _family.ispkg}")


def family_of(folder: NetworkFolder) -> type[Network]:
    if (model_type := str(folder.config.get("model_type"))) in FAMILIES:
        return FAMILIES[model_type]
    own_code = ", and its own code is never run" * ("auto_map" in folder.config)
    known = sorted(FAMILIES, key=lambda name: len(FAMILIES[name].model_types))
    raise AdaptError(
        f"{folder.source} is a model of type {model_type}{own_code}. Supported are {listing(known)}"
    )
