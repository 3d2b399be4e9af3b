from dataclasses import fields

import pytest

import adapt
from adapt.cli.config_folder import CONFIGS
from adapt.cli.networks.default_configs import default_configs
from adapt.cli.networks.settings import decoding_of
from adapt.cli.objects import build_plain, method_settings
from adapt.neural.methods.building import method_of
from adapt.settings import CTC_TUNING
from benchmarks.runs import config_of
from tests.commands import PROJECT, run_command
from tests.quick_tier import QUICK


@pytest.mark.parametrize(("path", "content"), default_configs().items(), ids=default_configs())
def test_the_files_are_those_that_the_settings_give(path, content):
    assert (CONFIGS / path).read_text() == content, (
        "run python -m adapt.cli.networks.default_configs"
    )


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
    shown = run_command("enroll", "--help").out
    for key in {own.name for own in fields(adapt.TuningSettings)} - {
        "augmentation",
        "untranscribed",
    }:
        assert f"adapt.{key}=" in shown
    assert f"beams: {adapt.Decoding.beams}" in run_command("transcribe", "--help").out


def test_the_quick_tier_has_tests_of_every_package():
    packages = {path.parent.name for path in PROJECT.glob("adapt/*/__init__.py")}
    assert {name.partition("/")[0].replace("released", "compat") for name in QUICK} == packages
    assert all((PROJECT / "tests" / name.partition("::")[0]).exists() for name in QUICK)
