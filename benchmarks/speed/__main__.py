"""Time each job beside its peers, on the same data and one core, and check that answers agree.

    python -m benchmarks.speed SCRATCH --kaldi KALDI/egs/wsj/s5 data=speechocean data.root=DIR

Kaldi's programs must then be on PATH. A PyPI peer that is not installed is left out.
With `--large-vocabulary`, the settings name a trained run, whose graph and decoding are timed.
"""

import argparse
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import torch

from adapt.cli.objects import build_corpus
from benchmarks.corpus_files import write_corpus
from benchmarks.measure import Cost
from benchmarks.runs import config_of
from benchmarks.speed import adaptation_jobs, ivector_jobs, recognition_jobs
from benchmarks.speed.kaldi import Kaldi
from benchmarks.speed.large_vocabulary import large_vocabulary
from benchmarks.speed.training import start_up, training
from benchmarks.speed.workload import Row, Workload

JOBS = {
    job.__name__: job
    for job in (
        recognition_jobs.mfcc,
        recognition_jobs.alignment,
        recognition_jobs.likelihoods,
        recognition_jobs.decoding,
        adaptation_jobs.cmllr,
        adaptation_jobs.basis_cmllr,
        adaptation_jobs.nmf,
        ivector_jobs.ubm_pass,
        ivector_jobs.ivectors,
    )
}
_TABLES = re.compile(r"(?<=<!-- benchmarks.speed -->\n).*?(?=<!-- end -->)", re.DOTALL)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scratch", type=Path, help="a folder; its audio and models are reused")
    parser.add_argument("overrides", nargs="*", help="of the corpus, as for train.py")
    parser.add_argument("--kaldi", type=Path, help="a Kaldi folder with steps/ and utils/")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu", help="of our side")
    parser.add_argument("--only", nargs="*", choices=JOBS, help="run just these jobs")
    parser.add_argument(
        "--python",
        action="append",
        default=[],
        metavar="PEER=PYTHON",
        help="a peer's own environment",
    )
    parser.add_argument("--large-vocabulary", action="store_true", help="run those jobs instead")
    parser.add_argument("--write", type=Path, help="the page whose tables are replaced")
    arguments = parser.parse_intermixed_args()
    if arguments.kaldi and not Kaldi.on_path():
        parser.error("Kaldi's programs are not on PATH")
    if arguments.large_vocabulary and (arguments.write or not arguments.kaldi):
        parser.error("--large-vocabulary needs --kaldi, and only prints its rows")
    if arguments.write and arguments.only is not None:
        parser.error("--write replaces every row, so it cannot go with --only")
    return arguments


def job_lines(row: Row) -> Iterator[str]:
    ours = f"{row.job} | {row.ours:.2f} | {f'{row.ours / row.product:.1f}' if row.product else ''}"
    for peer, (seconds, agreement) in row.peers.items():
        yield f"| {ours} | {peer} | {seconds:.2f} | **{seconds / row.ours:.1f}** | {agreement} |"
        ours = " | | "
    if not row.peers:
        yield f"| {ours} | | | | |"


def tables(rows: Sequence[Row], trained: Mapping[str, Cost], start: Mapping[str, float]) -> str:
    lines = [
        "| Job | adapt, s | Over its products | Peer | Peer, s | Times faster | Agreement |",
        "|---|---|---|---|---|---|---|",
        *(line for row in rows for line in job_lines(row)),
        "",
        "| Audio to SAT model | Wall time, s | Processor time, s | Times adapt's wall time |",
        "|---|---|---|---|",
    ]
    for name, cost in trained.items():
        ratio = cost.wall_seconds / trained["adapt"].wall_seconds
        lines.append(f"| {name} | {cost.wall_seconds:.0f} | {cost.cpu_seconds:.0f} | {ratio:.1f} |")
    if start:
        lines += ["", "| Not in the jobs' times | Wall time, s |", "|---|---|"]
        lines += [f"| {name} | {seconds:.1f} |" for name, seconds in start.items()]
    return "".join(f"{line}\n" for line in lines)


def main() -> None:
    arguments = parse_arguments()
    if arguments.device == "cuda" and not torch.cuda.is_available():
        print("Skipped: torch finds no CUDA device")
        return
    folder = arguments.scratch.absolute()
    if arguments.large_vocabulary:
        with torch.no_grad():
            for row in large_vocabulary(folder, arguments.kaldi, arguments.overrides):
                print(*job_lines(row), flush=True)
                if not row.agrees:
                    sys.exit("Some answers do not agree")
        return
    if not (folder / "lm.arpa").exists():
        write_corpus(folder, build_corpus(config_of(*arguments.overrides).data))
    start = start_up(folder) if arguments.only is None else {}
    trained, rows = training(folder, arguments.kaldi, arguments.device), []
    if names := list(JOBS) if arguments.only is None else arguments.only:
        with torch.no_grad():
            interpreters = dict(item.split("=", 1) for item in arguments.python)
            work = Workload(folder, arguments.device, interpreters)
            torch.set_num_threads(1)
            for row in (row for name in names for row in JOBS[name](work)):
                print(*job_lines(row), sep="\n", flush=True)
                rows.append(row)
    print(f"\n{(text := tables(rows, trained, start))}")
    if not all(row.agrees for row in rows):
        sys.exit("Some answers do not agree")
    if arguments.write:
        page = arguments.write.read_text(encoding="utf-8")
        arguments.write.write_text(_TABLES.sub(lambda _: text, page), encoding="utf-8")


if __name__ == "__main__":
    main()
