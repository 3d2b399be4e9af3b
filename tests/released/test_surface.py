"""What a program written against the release may use is still there, and means the same."""

import inspect
import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from hydra.utils import get_object

from adapt import methods
from adapt.compat.moved_modules import MOVED
from tests.released import surface

RELEASES = sorted(Path(__file__).with_name("stored").glob("release_*"))
SIGNATURES, COMMANDS, SETTINGS = (
    [pair for own in RELEASES for pair in json.loads((own / f"{name}.json").read_text()).items()]
    for name in ("signatures", "commands", "settings")
)

# Each with its released value, which `compat/former_defaults` keeps, and today's.
CHANGED_DEFAULTS = {
    "beams": (None, 5),
    "model.beams": (None, 5),
    "model.guard": (False, True),
    **{f"adapt.{part}epochs": (3, None) for part in ("", "tuning.")},
    **{f"adapt.{part}learning_rate": (0.003, None) for part in ("", "tuning.")},
}


def accepts_old_calls(old, new):
    """Parameters may only be added, with defaults, and after those that can go by position."""
    positional = [[p for p in own if p[1] != "KEYWORD_ONLY"] for own in (old, new)]
    added = [p for p in new if p not in old]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(p in new for p in old)
        and all(default or kind.startswith("VAR") for _, kind, default in added)
    )


def test_a_changed_signature_is_noticed():
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert accepts_old_calls(old, surface.parameters(lambda a, b=1, d=0, *, c=2, e=3: None))
    for broken in (
        lambda a, b=2, *, c=2: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, e: None,
    ):
        assert not accepts_old_calls(old, surface.parameters(broken))


def test_public_signatures_accept_the_released_calls():
    changed = set()
    for name, old in SIGNATURES:
        new = surface.members(get_object(name))
        assert old.keys() <= new.keys(), name
        called = ((member, parameters) for member, parameters in old.items() if parameters)
        changed |= {(name, x) for x, given in called if not accepts_old_calls(given, new[x])}
    # The manual never showed this one: a profile comes from `enroll` or `load`.
    assert changed == {("adapt.Profile", "__init__")}


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_answers_for_all_that_it_holds(old):
    former, present = import_module(old), vars(import_module(MOVED[old]))
    names = [name for name in present if not name.startswith("_")]
    assert all(getattr(former, name) is present[name] for name in names if name not in vars(former))
    assert not hasattr(former, "nothing_of_the_kind")


def test_pickles_and_configs_find_methods_by_their_former_modules():
    assert pickle.loads(b"cadapt.methods.basis_cmllr\nBasisCmllr\n.") is methods.BasisCmllr
    assert get_object("adapt.methods.rdlt.Rdlt") is methods.Rdlt
    assert get_object("adapt.methods.affine.CmllrStatistics") is methods.CmllrStatistics
    assert get_object("adapt.methods.occupancy.OccupancyStatistics") is methods.OccupancyStatistics


def test_importing_the_package_leaves_other_imports_alone():
    program = (
        "import sys; before = sys.meta_path[:], sys.path_hooks[:]\n"
        "import adapt, adapt.recipes, adapt.kernels, adapt.cli\n"
        "assert (sys.meta_path, sys.path_hooks) == before"
    )
    subprocess.run([sys.executable, "-c", program], cwd=surface.PROJECT, check=True)


def test_commands_remain():
    assert dict(COMMANDS).items() <= surface.commands().items()


@pytest.mark.parametrize(("choice", "old"), SETTINGS, ids=[choice for choice, _ in SETTINGS])
def test_settings_keep_their_keys_and_defaults_and_targets_their_classes(choice, old):
    new = surface.settings(choice)
    for key, value in old.items():
        if key.endswith("_target_"):
            assert get_object(value) is get_object(new[key])
        elif key in CHANGED_DEFAULTS and new[key] != value:
            assert (value, new[key]) == CHANGED_DEFAULTS[key]
        else:
            assert new[key] == value, key


def test_a_new_default_stands_in_the_config_or_in_python_but_not_in_both():
    def doubled(settings):
        targets = {k.removesuffix("_target_"): x for k, x in settings.items() if "_target_" in k}
        for prefix, target in targets.items():
            kind = get_object(target)
            for name, parameter in inspect.signature(kind).parameters.items():
                if prefix + name in settings and parameter.default is not parameter.empty:
                    yield kind, name

    released = {pair for _, own in SETTINGS for pair in doubled(own)}
    present = {pair for own in surface.config_choices() for pair in doubled(surface.settings(own))}
    # An argument that a released class gains needs both: users' configs lack it.
    known = {get_object(name): old.get("__init__") for name, old in SIGNATURES}

    def is_later(kind, name):
        return bool(known.get(kind)) and name not in [own[0] for own in known[kind]]

    later = {(kind, name) for kind, name in present if is_later(kind, name)}
    # A new corpus or protocol inherits the arguments that all of them have.
    inherited = {
        (kind, name)
        for kind, name in present - released
        if any(name == own and old.__mro__[1] in kind.__mro__[1:-1] for old, own in released)
    }
    assert present - later - inherited == released
