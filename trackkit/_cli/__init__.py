"""The `trackkit` command. Each command imports what it needs only when it runs."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, NoReturn

import typer

from trackkit import __version__
from trackkit._base.errors import Notice, TrackkitError
from trackkit._cli import (
    associate,
    bound,
    calibrate,
    locate,
    plugins,
    printing,
    resample,
    run,
    segment,
    smooth,
    track,
    tune,
)
from trackkit._cli.groups import with_groups
from trackkit._cli.helptext import Command, Group
from trackkit._parallel.limits import limit_libraries

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (track.track, smooth.smooth, associate.associate, segment.segment, locate.locate):
    app.command(cls=Command, rich_help_panel="Estimate")(with_groups(command))
for study in (
    run.run,
    bound.bound,
    calibrate.calibrate,
    tune.tune,
    resample.bootstrap,
    resample.changes,
):
    app.command(cls=Command, rich_help_panel="Evaluate")(with_groups(study))
app.add_typer(plugins.app, name="plugins")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"trackkit {__version__}")
        raise typer.Exit


@app.callback()
def _(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    autoload: Annotated[
        bool, typer.Option(help="Load the plugins of other installed packages.")
    ] = True,
) -> None:
    """Track a noisy signal or a moving target, and notice when its motion changes."""
    if not autoload:
        os.environ["TRACKKIT_AUTOLOAD"] = "0"


def command_line() -> None:
    """The program's entry point."""
    limit_libraries()
    # As an exception, SIGTERM ends the workers and removes the drafts on its way out.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    main()


def main(arguments: list[str] | None = None) -> None:
    logging.basicConfig(format="%(message)s")
    if hasattr(sys.stdout, "reconfigure"):  # A console that lacks ° or ² must not stop the run.
        sys.stdout.reconfigure(errors="replace")
    try:
        with _output(), _notices():
            app(arguments, prog_name="trackkit")
    except TrackkitError as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory; try a shorter record or smaller options")
    except OSError as error:
        # What is still buffered must not be tried again on the way out.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(
            error, BrokenPipeError
        ):  # Then the reader has had enough, as `head` does.
            _fail(f"{error.filename or 'cannot write the output'}: {error.strerror or error}")


def _fail(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


@contextmanager
def _output() -> Iterator[None]:
    """Flush standard output while a failure can still be told, and put it back if it moved."""
    stdout = sys.stdout
    try:
        yield
    finally:
        sys.stdout = stdout
        stdout.flush()


@contextmanager
def _notices() -> Iterator[None]:
    """What Python would warn of is printed like a command's own warnings."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is Notice:
            printing.warn([str(message)])
        else:
            usual(message, category, *rest, **more)

    with warnings.catch_warnings(action="always", category=Notice):
        warnings.showwarning = show
        yield
