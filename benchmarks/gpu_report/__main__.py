import argparse
import math
import sys
import tempfile
from pathlib import Path

from benchmarks import gpu_report
from benchmarks.gpu_report.page import Page
from benchmarks.gpu_report.plan import GPU_SECONDS, ROWS, Setting, rows_named
from benchmarks.gpu_report.supervision import run_rows


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.gpu_report",
        description=gpu_report.__doc__,
        epilog="The rows:\n  " + "\n  ".join(row.name for row in ROWS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("overrides", nargs="*", help="of the corpus, as for train.py")
    add("--device", choices=("cuda", "cpu"), default="cuda", help="cpu: a rehearsal, on less work")
    add("--only", nargs="+", default=[], metavar="ROW", help="whole names, or their first parts")
    add("--source", help="a real Whisper, as a folder or a name in the hub's cache")
    add("--minutes", type=float, help="after which no more is run: 8 on a GPU, or else no limit")
    add("--out", type=Path, default=Path("gpu-report.md"))
    arguments = parser.parse_intermixed_args()
    overrides = [*arguments.overrides, *(name for name in arguments.only if "=" in name)]
    try:
        rows = rows_named([name for name in arguments.only if "=" not in name], arguments.source)
    except ValueError as error:
        parser.error(str(error))
    usual = GPU_SECONDS if arguments.device == "cuda" else math.inf
    seconds = usual if arguments.minutes is None else 60 * arguments.minutes
    with tempfile.TemporaryDirectory(prefix="gpu-report-") as scratch:
        setting = Setting(arguments.device, Path(scratch), arguments.source, tuple(overrides))
        page = Page(arguments.out, rows, setting)
        run_rows(rows, setting, seconds, page)
    print(f"{page.summary()} Wrote {arguments.out}")
    sys.exit(page.has_faults)


if __name__ == "__main__":
    main()
