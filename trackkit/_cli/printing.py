"""What commands print: results on standard output, all else on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from trackkit._base.wording import labelled, printable


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, which have no NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: dict[str, Any]) -> str:
    return json.dumps(_plain(value), allow_nan=False, default=str)


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    print(labelled(facts))


def show_data(text: str) -> None:
    """Data go out at once, and as UTF-8 whatever the console's code page."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        data = memoryview(text.encode())
        while data:  # Without a buffer, one write may take only a part.
            data = data[sys.stdout.buffer.write(data) :]
    else:
        sys.stdout.write(text)
    sys.stdout.flush()


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """A plain table that is never wrapped or cut. The first `left` columns are text."""
    lines = [list(header), *map(list, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = zip(line, widths, strict=True)
        text = "  ".join(c.ljust(w) if j < left else c.rjust(w) for j, (c, w) in enumerate(cells))
        print(printable(text.rstrip()))


def show_written(*paths: object) -> None:
    if written := [str(path) for path in paths if path and str(path) != "-"]:
        show_facts([("Wrote", ", ".join(written))])


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"warning: {printable(note)}", file=sys.stderr)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A progress bar on a terminal. It gives the function that advances it."""
    if not sys.stderr.isatty() or total < 2:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)
