"""A manual's examples. `python -m tests.released.manuals VERSION COMMIT` stores a release's."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

from adapt.cli import commands
from adapt.cli.config_folder import CONFIGS

STORED = Path(__file__).with_name("stored") / "manuals"
MANUALS = {path.stem: json.loads(path.read_text()) for path in sorted(STORED.glob("*.json"))}
COMMANDS = sorted({line for manual in MANUALS.values() for line in manual["commands"]})
_COMMAND = re.compile(
    r"^    (?:python (\w+)\.py|adapt[- ](?!report)([a-z]+)) +((?:.*\\\n)*.*)", re.M
)
_PLACEHOLDERS = {
    "SPEECHOCEAN": "data=speechocean decode.beam=9",
    "CORPORA": "data=[speechocean,an4,librispeech]",
    "NARROW": "LIBRISPEECH decode.beam=10",
    "LIBRISPEECH": "data=librispeech data.lm_text=books.txt",
    "METHOD": "cmllr",
}


def commands_in(text):
    """Each as its name and its arguments."""
    for script, command, line in _COMMAND.findall(text):
        for name, value in _PLACEHOLDERS.items():
            line = line.replace(name, value)
        yield [script or command, *shlex.split(line.replace("\\\n", ""), comments=True)]


def python_in(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def first_job(command, *arguments):
    """The config that the command makes of them, or that of its sweep's first job."""
    words = getattr(commands, command).overrides_for(arguments)
    overrides = [
        f"{override.get_key_element()}={next(iter(override.sweep_string_iterator()))}"
        if override.is_choice_sweep()
        else override.input_line
        for override in OverridesParser.create().parse_overrides([x for x in words if x != "-m"])
        if not override.is_interval_sweep()
    ]
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return compose(command.replace("enroll", "enrollment"), overrides)


def main(version, commit):
    def git(*arguments):
        return subprocess.check_output(["git", *arguments], text=True)

    listed = git("ls-tree", "-r", "--name-only", commit, "README.md", "docs", "benchmarks").split()
    pages = {name: git("show", f"{commit}:{name}") for name in listed if name.endswith(".md")}
    whole = "\n".join(pages.values())
    examples = {
        "commands": sorted({shlex.join(words) for words in commands_in(whole)}),
        "names": re.findall(r"^::: (\S+)$", whole, re.M),
        "python": {name: blocks for name, text in pages.items() if (blocks := python_in(text))},
    }
    STORED.mkdir(exist_ok=True)
    (STORED / f"{version}.json").write_text(f"{json.dumps(examples, indent=1)}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
