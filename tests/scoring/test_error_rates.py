from rich.console import Console

from adapt.data.utterance import Utterance
from adapt.scoring.error_rates import score
from adapt.scoring.table import results_table


def test_errors_by_kind_and_speaker_with_lost_empty_and_untranscribed_utterances():
    utterances = [
        Utterance("edited", "s", tuple("abcdef"), None),
        Utterance("lost", "t", tuple("ab"), None),
        Utterance("empty", "t", (), None),
        Utterance("untranscribed", "u", None, None),
    ]
    result = score(utterances, {"edited": [*"axcdefg"], "empty": ["a"], "untranscribed": ["a"]})
    assert [result[kind] for kind in ("substitutions", "deletions", "insertions")] == [1, 2, 2]
    assert result["wer"] == 100 * 5 / 8
    assert {name: scores["errors"] for name, scores in result["speakers"].items()} == {
        "s": 2,
        "t": 3,
    }


def test_names_in_the_table_stay_text():
    console = Console(record=True, width=100)
    console.print(results_table("[red]title", {"[/bold]": score([], {})}))
    text = console.export_text()
    assert "[red]title" in text
    assert "[/bold]" in text
