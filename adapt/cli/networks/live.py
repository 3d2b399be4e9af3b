"""`adapt transcribe -`, which prints the words of a pipe while they are spoken."""

import queue
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from rich.cells import cell_len

from adapt.api.stream import Stream, Update
from adapt.formats.audio.pipes import decoded_pieces, raw_pieces

DECODED_RATE = 16000
_MOST_WAITING = 100_000  # pieces; a recorder must never be kept waiting, but a file may be
_MOST_AT_ONCE = 1000


class PipedAudio:
    """It is read from the start, since a recorder drops what is not read while the model loads."""

    def __init__(self, *, is_raw: bool) -> None:
        pipe: Any = sys.stdin.buffer.raw  # type: ignore[union-attr]
        pieces = raw_pieces(pipe) if is_raw else decoded_pieces(pipe, DECODED_RATE)
        self._queue, self._is_stopped = queue.Queue[Any](_MOST_WAITING), False
        threading.Thread(target=self._read, args=(pieces,), daemon=True).start()

    def __iter__(self) -> Iterator[Any]:
        """All that has come since the last time."""
        has_ended = False
        while not (has_ended or (self._is_stopped and self._queue.empty())):
            pieces: list[Any] = []
            with suppress(queue.Empty):
                pieces.append(self._queue.get(timeout=0.1))
                while len(pieces) < _MOST_AT_ONCE:
                    pieces.append(self._queue.get_nowait())
            has_ended = bool(pieces) and isinstance(pieces[-1], Exception)
            ending = pieces.pop() if has_ended else None
            if pieces:
                yield b"".join(pieces) if isinstance(pieces[0], bytes) else np.concatenate(pieces)
            if ending is not None and not isinstance(ending, EOFError):
                raise ending

    def stop(self, *_: object) -> None:
        """Ctrl-C ends the speech, and not yet the command. A second one does."""
        self._is_stopped = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def _read(self, pieces: Iterable[object]) -> None:
        try:
            for piece in pieces:
                if self._is_stopped:
                    break
                self._queue.put(piece)
            self._queue.put(EOFError())
        except Exception as error:  # It is raised where the pieces are taken.
            self._queue.put(error)


class LivePrinter:
    """Final words, a line for each turn. A terminal also shows the partial ones, faintly."""

    def __init__(self) -> None:
        self._printed = self._column = 0

    def show(self, update: Update) -> None:
        new, is_terminal = update.final[self._printed :], sys.stdout.isatty()
        new = new if self._column else new.lstrip()
        self._printed, self._column = len(update.final), self._column + cell_len(new)
        if self._column and update.speech is None:
            new, self._column = f"{new}\n", 0
        if is_terminal:
            width = shutil.get_terminal_size().columns
            partial = update.partial
            while cell_len(partial) >= width - self._column % width > 0:
                partial = partial[1:]  # It must not wrap, or it could not be taken back.
            new = f"\x1b[K{new}\x1b7\x1b[2m{partial}\x1b[0m\x1b8"
        print(new, end="", flush=True)


def transcribe_live(stream: Stream, audio: PipedAudio, form: str) -> None:
    """Any other format than text is printed at the end."""
    printer, former = LivePrinter(), signal.signal(signal.SIGINT, audio.stop)
    show = printer.show if form == "txt" else lambda _: None
    with suppress(BrokenPipeError):  # As under `head`.
        try:
            for samples in audio:
                show(stream.feed(samples))
        finally:
            signal.signal(signal.SIGINT, former)
            show(stream.flush())
        if form != "txt":
            print(stream.finish().formatted(form), end="")
