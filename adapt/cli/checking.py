"""The command that lists what is wrong with a corpus."""

from omegaconf import DictConfig
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adapt.cli.models import model_kind
from adapt.cli.objects import build, build_corpus
from adapt.data import KaldiCorpus
from adapt.data.check import Findings, check_corpus
from adapt.errors import AdaptError


def check(config: DictConfig) -> None:
    extractor = build(config.features.extractor)
    if config.speech is None:
        corpus, words = build_corpus(config.data), model_kind(config).needs_lexicon
        named = corpus.train_name, corpus.dev_split, corpus.test_name
        splits = list(dict.fromkeys(filter(None, named)))
    else:
        commands = config.allow_commands is True or config.data.allow_commands is True
        files = {name: config.data[name] for name in ("lexicon", "lm")}
        corpus = KaldiCorpus(
            config.data.root, train=config.speech, allow_commands=commands, **files
        )
        splits, words = [corpus.train_name], config.data.lexicon is not None
    findings = check_corpus(corpus, splits, extractor, words=words)
    _show(findings)
    if count := len(findings.problems):
        raise AdaptError(f"{count} problem{'s' * (count > 1)}")
    print("No problems.")


def _show(findings: Findings) -> None:
    table = Table()
    table.add_column("split", overflow="fold")
    for heading in ("utterances", "speakers", "hours", "words", "unknown"):
        table.add_column(heading, justify="right")
    for name, counts in findings.splits.items():
        table.add_row(Text(name), *(f"{x:.3f}" if isinstance(x, float) else str(x) for x in counts))
    if findings.splits:
        Console().print(table)
    for kind, lines in (("note", findings.notes), ("problem", findings.problems)):
        for line in lines:
            print(f"{kind}: {line}")
