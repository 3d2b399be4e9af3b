import base64
import csv
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from adapt.report import figures
from adapt.report.comparison import Report
from adapt.report.results import read_results
from adapt.scoring import compare, wer_interval
from tests.commands import run_command

HOSTILE = ["<script>alert(1)</script>", '=HYPERLINK("x")', r"$\input{x}$ & 50%_[red]", "\x1b[2J"]
BEFORE = [10, 10, 10, 10]


def scores(errors):
    def rate(count, words):
        return {"errors": count, "words": words, "wer": 100 * count / words}

    speakers = {name: rate(count, 20) for name, count in zip(HOSTILE, errors, strict=True)}
    return rate(sum(errors), 80) | {"speakers": speakers}


@pytest.fixture
def write(tmp_path):
    def result(errors, method="map", utterances=1, snr=None, seed=0, before=BEFORE, **adapt):
        config = {
            "adapt": {"name": method, f"only_{len(method)}": 1, **adapt},
            "enroll": {"name": "cross", "utterances": utterances},
            "noise": {"babble": 8 if snr else 0, "snr": snr or 10},
            "seed": seed,
            "out": (name := f"cell{len(list(tmp_path.glob('results/*')))}"),
        }
        content = scores(errors) | {
            "format_version": 1,
            "config": config,
            "unadapted": scores(before),
        }
        content["enrollments"] = {"a": {"seconds": 3 * utterances}}
        (folder := tmp_path / "results" / name).mkdir(parents=True)
        (folder / "results.json").write_text(json.dumps(content))
        return folder / "results.json"

    return result


def report(tmp_path, **baseline):
    return Report.of(read_results([tmp_path / "results"]), baseline)


def test_it_finds_what_varied_and_not_what_merely_follows(write, tmp_path):
    for method, size, utterances in (("eigenvoice", 5, 10), ("eigenvoice", 9, 10), ("nmf", 7, 2)):
        write([9, 9, 9, 9], method, utterances, size=size)
    assert report(tmp_path).keys == ["adapt.name", "adapt.size", "enroll.utterances"]


def test_a_row_is_paired_with_the_baseline_of_its_own_condition(write, tmp_path):
    errors = {
        ("map", 9): [9, 8, 7, 6],
        ("map", 5): [12] * 4,
        ("mllr", 9): [9, 9, 2, 2],
        ("mllr", 5): [11] * 4,
    }
    for (method, snr), counts in errors.items():
        write(counts, method, snr=snr)
    rows = {tuple(row.settings.values()): row for row in report(tmp_path, adapt="map").rows}
    assert rows["map", 9].change is None
    assert rows["mllr", 9].change == compare(scores(errors["mllr", 9]), scores(errors["map", 9]))
    assert (rows["mllr", 9].harmed, rows["mllr", 5].change["difference"]) == (1, -5)
    assert [row.harmed for row in report(tmp_path).rows] == [0, 4, 0, 4]


def test_seeds_become_a_mean_and_a_deviation(write, tmp_path):
    write([2, 4, 6, 4], seed=0, before=[8] * 4)  # 20% after 40%
    write([4, 4, 10, 6], seed=1, before=[8] * 4)  # 30% after 40%
    last = write([6, 4, 14, 8], seed=2, before=[11] * 4)  # 40% after 55%
    software = {"software": {"commit": "0123456789abcdef", "modified": True}}
    last.write_text(json.dumps(json.loads(last.read_text()) | software))
    write([8] * 4, "mllr")
    with_transcripts(last, one=("a b", "a x", "a b"))

    joined, alone = report(tmp_path, adapt="mllr").rows
    assert (joined.settings, alone.deviation()) == ({"adapt.name": "map"}, None)
    assert joined.interval == wer_interval(scores([4, 4, 10, 6]))
    assert joined.change == compare(scores([4, 4, 10, 6]), scores([8] * 4))
    assert len(report(tmp_path, seed="0").rows) == 4

    assert run_command("report", tmp_path / "results", "--out", tmp_path).status is None
    latex, page = ((tmp_path / f"report.{kind}").read_text("utf-8") for kind in ("tex", "html"))
    assert r"map & 3 & 45.00 $\pm$ 8.66 & 30.00 $\pm$ 10.00 &" in latex
    assert "mllr & 1 & 50.00 & 40.00 &" in latex
    assert {"unadapted", "45.00 ± 8.66", "Utterances: map, seed=2"} <= set(Texts(page).texts)
    assert 'change">-15.00<' in page
    assert "Commits: unknown, 0123456789ab-dirty." in page
    first = next(csv.DictReader((tmp_path / "report.csv").read_text("utf-8-sig").splitlines()))
    assert [float(first[key]) for key in ("seeds", "wer_deviation", "unadapted_wer")] == [3, 10, 45]
    assert "±" not in run_command("report", tmp_path / "results", "--each-seed").out


def test_the_figures_draw_each_interval(write, tmp_path):
    write([9, 2, 8, 5], utterances=1)
    write([1, 2, 7, 3], utterances=2)
    rows = report(tmp_path).rows
    (bars,) = figures.enrolment(rows).axes[0].collections
    assert [bar[:, 1].tolist() for bar in bars.get_segments()] == [row.interval for row in rows]
    gains = [bar.get_segments()[0][:, 0] for bar in figures.speakers(rows).axes[0].collections]
    assert [(-gain).tolist() for gain in gains] == [row.change["interval"] for row in rows]


class Texts(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_users_text_stays_text_in_every_format(write, tmp_path):
    for name in HOSTILE:
        for utterances, snr in ((1, None), (3, None), (1, 9)):
            write([12, 9, 8, 8 - utterances], name, utterances, snr)
    done = run_command("report", tmp_path / "results", "--out", out := tmp_path / "report")
    assert done.status is None
    assert all(name in done.out for name in HOSTILE[:3])
    assert "\x1b" not in done.out

    page = (out / "report.html").read_text(encoding="utf-8")
    assert not Texts(page).tags & {"script", "link"}
    assert set(HOSTILE[:3]) <= set(Texts(page).texts)
    pictures = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    assert len(pictures) == page.count("src=") == 3
    for picture in pictures:
        assert HOSTILE[2] in "".join(ElementTree.fromstring(base64.b64decode(picture)).itertext())

    rows = list(csv.DictReader((out / "speakers.csv").read_text("utf-8-sig").splitlines()))
    assert [row["speaker"] for row in rows[:3]] == [HOSTILE[0], f"'{HOSTILE[1]}", HOSTILE[2]]
    first = next(csv.DictReader((out / "report.csv").read_text("utf-8-sig").splitlines()))
    assert (float(first["wer"]), float(first["change"]), first["harmed"]) == (45, -5, "1")
    assert r"\$\textbackslash{}input\{x\}\$ \& 50\%\_{[}red{]}" in (out / "report.tex").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n"wer": ', "results.json, line 2: it is not JSON"),
        ('{"format_version": 1}', "is not what an evaluation writes"),
        ('{"format_version": 99}', "of a later release"),
    ],
)
def test_a_bad_file_is_named(write, tmp_path, content, message):
    write(BEFORE).write_text(content)
    assert message in run_command("report", tmp_path).status


def test_an_unknown_baseline_and_an_empty_folder_are_explained(write, tmp_path):
    assert "has no results.json" in run_command("report", tmp_path).status
    write(BEFORE)
    assert "no result has" in run_command("report", tmp_path, "--baseline", "adapt=x").status


def with_transcripts(path, **utterances):
    keys = "reference", "unadapted", "final"
    rows = {name: dict(zip(keys, texts, strict=True)) for name, texts in utterances.items()}
    path.with_name("transcripts.json").write_text(json.dumps(rows))


def test_a_chosen_results_utterances_are_shown_with_their_errors_marked(write, tmp_path):
    def page(*options):
        done = run_command("report", tmp_path / "results", "--out", tmp_path, *options)
        return done.status or (tmp_path / "report.html").read_text(encoding="utf-8")

    first, second = write([9] * 4, "map"), write([8] * 4, "mllr")
    assert "Utterances" not in page()
    assert "transcripts.json beside" in page("--utterances", "adapt=map")
    assert "no result has" in page("--utterances", "adapt=other")

    same = "a b", "a c", "a d"
    with_transcripts(first, one=("a b c", "a x c", "a b c"), two=("a b", "a b", "a"), three=same)
    with_transcripts(second, one=("a b c", "a x c", f"a b c {HOSTILE[0]}"))
    chosen = page("--utterances", "adapt=map")
    assert "Of 3 utterances, 1 got better and 1 got worse" in chosen
    assert "<dd>a <mark>x</mark> c</dd><dt>after</dt><dd>a b c</dd>" in chosen
    assert "<dd>a b</dd><dt>after</dt><dd>a <del>b</del></dd>" in chosen
    assert "Utterances: mllr</h2>\n<p>Of 1 utterances, 0 got better and 0" in page()
    against_map = page("--baseline", "adapt=map")
    assert "0 got better and 1 got worse" in against_map
    assert HOSTILE[0] in Texts(against_map[against_map.index("Utterances") :]).texts

    first.with_name("transcripts.json").write_text('{"one": 3}')
    assert "transcripts.json is not what" in page("--utterances", "adapt=map")
