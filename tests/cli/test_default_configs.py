import inspect

import pytest
from hydra.utils import get_object

import adapt
from adapt.cli.config_folder import options_of
from adapt.cli.networks.settings import decoding_of
from adapt.cli.objects import build_plain, method_settings
from adapt.neural.methods.building import method_of
from adapt.settings import CTC_TUNING
from benchmarks.runs import config_of
from tests.commands import PROJECT, run_command
from tests.quick_tier import QUICK


@pytest.mark.parametrize(
    ("name", "settings"),
    [("tune", adapt.TuningSettings()), ("tune_ctc", CTC_TUNING), ("suta", adapt.EntropySettings())],
)
def test_a_config_builds_the_method_of_its_settings(name, settings):
    built = build_plain(method_settings(config_of(f"adapt={name}").adapt))
    assert built.settings() == method_of(settings).settings()


def test_every_command_searches_as_the_api_does_and_the_help_shows_the_defaults():
    for node in (
        config_of(name="transcribe"),
        config_of(name="serve"),
        config_of("model=whisper").model,
    ):
        assert decoding_of(node) == adapt.Decoding()
    assert f"up to 64 ({adapt.Decoding.beams})" in run_command("transcribe", "--help").out


def test_the_quick_tier_has_tests_of_every_package():
    packages = {path.parent.name for path in PROJECT.glob("adapt/*/__init__.py")}
    assert {name.partition("/")[0].replace("released", "compat") for name in QUICK} == packages
    assert all((PROJECT / "tests" / name.partition("::")[0]).exists() for name in QUICK)


def test_a_default_that_python_shares_with_a_methods_config_is_the_same():
    for name in options_of("adapt"):
        settings = method_settings(config_of(f"adapt={name}").adapt)
        target = settings.get("_target_", "")
        is_variant = name in ("parallel", "rdlt")  # Python has the paper's own settings of these.
        if not is_variant and name.replace("_", "") in (
            kind := target.rpartition(".")[2].lower(),
            kind[:-1],
        ):
            parameters = inspect.signature(get_object(target)).parameters.values()
            shared = {x.name: x.default for x in parameters if x.name in settings}
            plain = {key: x for key, x in shared.items() if isinstance(x, int | float | str)}
            assert {key: settings[key] for key in plain} == plain, name
