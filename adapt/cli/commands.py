"""The console commands. Torch loads only once there is work, so `--help` is quick."""

import gc
import io
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path

from hydra.errors import InstantiationException
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from adapt.cli.config_folder import CONFIGS
from adapt.cli.parsing.default_method import by_key, with_default_method, with_network_forms
from adapt.cli.parsing.default_source import with_default_source
from adapt.cli.parsing.entry import hydra_command, say
from adapt.cli.speaker_jobs import jobs_for
from adapt.cli.sweeps import as_job
from adapt.errors import MOST_NAMED, AdaptError, require_extra, require_network_libraries
from adapt.formats.whole_folders import reserving
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.version import version

# Imports, lexicons and graphs make a million lasting objects, which each collection walks in vain.
_OBJECTS_A_COLLECTION = 50_000
_NO_MEMORY = re.compile("out of memory|(can't|cannot) allocate memory|bad_alloc", re.IGNORECASE)
_NO_DOUBLES = re.compile("MPS.*float64")
_LOST_PROCESS = re.compile("Connection (closed|reset) by peer|gloo.*Broken pipe|ncclRemoteError")


@hydra_command(CONFIGS, "train", with_network_forms)
def train(config: DictConfig) -> float | None:
    return as_job(lambda: _run_job("train", config))


@hydra_command(CONFIGS, "evaluate", with_network_forms)
def evaluate(config: DictConfig) -> float | None:
    return as_job(lambda: _run_job("evaluate", config))


def _run_job(name: str, config: DictConfig) -> float | None:
    """The word error rate, which a sweeper minimises."""
    with user_facing():
        _start_up()
        from adapt.cli import jobs

        return getattr(jobs, name)(config)


@hydra_command(CONFIGS, "frontend")
def frontend(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        from adapt.cli import frontend_jobs

        frontend_jobs.fit(config)


def _for_export(arguments: Sequence[str]) -> list[str]:
    has_profile = "profile" in by_key(arguments)
    return with_default_source(arguments) if has_profile else with_network_forms(arguments)


@hydra_command(CONFIGS, "export", _for_export)
def export(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        if any(config.get(key) is not None for key in ("source", "profile", "format", "quantize")):
            if config.source is None:
                raise AdaptError("to export a network, name it with --source; see --help")
            require_network_libraries("exporting a network")
            from adapt.cli.networks import jobs as network_jobs

            return network_jobs.export(config)
        from adapt.cli import frontend_jobs

        return frontend_jobs.export(config)


@hydra_command(CONFIGS, "serve", with_default_source)
def serve(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        require_extra(
            "adapt serve",
            "fastapi",
            "uvicorn",
            "python_multipart",
            "sentencex",
            "websockets",
            extra="serve",
        )
        require_network_libraries("adapt serve")
        from adapt.cli.networks import serving

        with suppress(KeyboardInterrupt):
            serving.serve(config)


@hydra_command(CONFIGS, "extract")
def extract(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        from adapt.cli import frontend_jobs

        frontend_jobs.extract(config)


@hydra_command(CONFIGS, "enrollment", lambda words: with_default_method(with_default_source(words)))
def enroll(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        with reserving(Path(str(config.out)).expanduser()):
            jobs_for(config).enroll(config)


@hydra_command(CONFIGS, "transcribe", with_default_source)
def transcribe(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        jobs_for(config).transcribe(config)


@hydra_command(CONFIGS, "align")
def align(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        from adapt.cli import foreign_jobs

        foreign_jobs.align(config)


@hydra_command(CONFIGS, "check")
def check(config: DictConfig) -> None:
    with user_facing():
        _start_up()
        from adapt.cli import checking

        checking.check(config)


def report(arguments: Sequence[str] | None = None) -> None:
    with user_facing():
        from adapt.cli import reporting

        reporting.main(arguments)


COMMANDS: dict[str, tuple[Callable[..., object], str]] = {
    "transcribe": (transcribe, "Write down what recordings say"),
    "enroll": (enroll, "Teach a model one speaker's voice and words"),
    "serve": (serve, "Serve a page to record, train and dictate, and OpenAI's protocol"),
    "export": (export, "Write a speaker's model for other programs, or a run's frontend"),
    "align": (align, "Time the words and phones of transcribed speech"),
    "check": (check, "List a corpus's hours, speakers and problems"),
    "train": (train, "Train a model and a method on a corpus, and score them"),
    "evaluate": (evaluate, "Score what a run has trained"),
    "report": (report, "Compare results"),
    "frontend": (frontend, "Fit a frontend on audio alone"),
    "extract": (extract, "Run a frontend over a corpus"),
}
_USAGE = """Adapt speech recognition to a speaker, and to noise.

  adapt COMMAND [SPEECH ...] [--KEY VALUE ...]

{}

KEY=VALUE means the same as --KEY VALUE. `adapt COMMAND --help` lists a command's settings."""


def main() -> None:
    """The command `adapt`."""
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in COMMANDS:
        COMMANDS[name][0](arguments=arguments)
    elif name in ("--help", "-h", "help"):
        say(_USAGE.format("\n".join(f"  {key:<12}{x}" for key, (_, x) in COMMANDS.items())))
    elif name == "--version":
        say(f"adapt {version()}")
    else:
        near = "".join(f"; did you mean {x}?" for x in get_close_matches(name, COMMANDS, 1))
        sys.exit(f"error: there is no command {name}{near or '; see adapt --help'}")


def _start_up() -> None:
    """Before the job's own imports."""
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    keep_freed_memory()


class _Messages(logging.Handler):
    """Of a warning that repeats for file after file, it prints the first few and then a count."""

    def __init__(self) -> None:
        super().__init__()
        self.repeated: dict[str, dict[str, None]] = {}  # the different texts of each such warning

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if getattr(record, "last", False):
            self._count_repeats()
        if getattr(record, "repeats", False):
            seen = self.repeated.setdefault(record.msg, {})
            is_new, seen[text] = text not in seen, None
            if not is_new or len(seen) > MOST_NAMED:
                return
        self._print("warning: " * (record.levelno >= logging.WARNING) + text)

    def close(self) -> None:
        self._count_repeats()
        super().close()

    def _count_repeats(self) -> None:
        for texts in map(list, self.repeated.values()):
            if len(texts) > MOST_NAMED:
                self._print(f"warning: {len(texts) - MOST_NAMED} more, such as: {texts[-1]}")
        self.repeated.clear()

    def _print(self, text: str) -> None:
        # Looked up each time: a progress bar replaces the stream to keep lines above itself.
        print(text, file=sys.stderr, flush=True)


@contextmanager
def user_facing() -> Iterator[None]:
    """Show our log, and turn an error in the input into one message and a failing exit status."""
    log, handler = logging.getLogger("adapt"), _Messages()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # The locale may lack a letter of the user's.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except MissingMandatoryValue as error:
        sys.exit(f"error: this command needs --{error.full_key}; see --help")
    except (AdaptError, OmegaConfBaseException, OSError) as error:
        sys.exit(f"error: {error}")
    except TypeError as error:
        if not _NO_DOUBLES.search(str(error)):
            raise
        sys.exit("error: this needs float64, which Apple's GPU lacks: use trainer.accelerator=cpu")
    except (MemoryError, RuntimeError) as error:
        if _LOST_PROCESS.search(str(error)):
            sys.exit(
                "error: another process of this run has stopped, or cannot be reached. What was "
                "finished is kept: run the same command again on every node to resume"
            )
        if not isinstance(error, MemoryError) and not _NO_MEMORY.search(str(error)):
            raise
        sys.exit(
            "error: too little memory. Use a smaller model, a smaller adapt.step_seconds or, if a "
            "GPU is full, trainer.accelerator=cpu"
        )
    except InstantiationException as error:
        sys.exit(f"error: {error.__cause__ if isinstance(error.__cause__, AdaptError) else error}")
    finally:
        log.removeHandler(handler)
        handler.close()
