"""The names that modules had in earlier releases, which users' configs and pickles still hold."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, PathEntryFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

# For each folder, the modules that moved into it from its parent. "old:new" was also renamed.
_FOLDERS = {
    "methods.core": "interfaces runner sequence_training:sequence_settings speech subspace",
    "methods.affine": "affine:affine_adapter basis_cmllr cmllr common_transform retraining vtln",
    "methods.mixtures": "eigen_mllr eigenvoice eigenvoice_nmf map mllr nmf regression "
    "occupancy:mixture_adapter",
    "methods.noise": "class_normaliser masks mvn mvn_refinement reconstruct speech_detection "
    "synthetic_noise",
    "methods.rdlt": "ivector rdlt region_transforms",
    "methods.combine": "auto in_streams parallel series",
    "recipes.engine": "run_folder",
    "recipes.recognition": "evaluation",
    "recipes.gmm": "experiment graphs stages system",
    "recipes.learning": "episodes",
    "recipes.foreign": "imported:experiment",
    "recipes.frontends": "export",
    "kernels.core": "threads",
}
MOVED = {
    f"adapt.{folder.partition('.')[0]}.{names[0]}": f"adapt.{folder}.{names[-1]}"
    for folder, modules in _FOLDERS.items()
    for names in (module.split(":") for module in modules.split())
} | {
    "adapt.cli.building": "adapt.cli.gmm_models",
    "adapt.recipes.neural.attaching": "adapt.api.attachment",
}


def names_of_former_module(old: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds a name where it now lives."""

    def find(name: str) -> Any:
        if not name.startswith("__") and hasattr(module := import_module(MOVED[old]), name):
            return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find


class _FormerModules(PathEntryFinder, Loader):
    def find_spec(self, fullname: str, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = names_of_former_module(module.__name__)


def with_former_modules(package_path: Sequence[str]) -> list[str]:
    """For the `__path__` of a package that lost modules. No import of another package sees it."""
    entry = str(Path(__file__).with_suffix(""))
    sys.path_importer_cache[entry] = _FormerModules()
    return [*package_path, entry]
