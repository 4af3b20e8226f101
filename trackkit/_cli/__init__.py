"""The `trackkit` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from trackkit import __version__
from trackkit._cli import calibrate, locate, plugins, resample, run, segment, smooth, track, tune
from trackkit._errors import TrackkitError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (track.track, smooth.smooth, segment.segment, locate.locate):
    app.command(rich_help_panel="Estimate")(command)
for study in (run.run, calibrate.calibrate, tune.tune, resample.bootstrap, resample.changes):
    app.command(rich_help_panel="Evaluate")(study)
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
    # The libraries make a million objects that live to the end. Searching those for garbage, while
    # they load and again on the way out, would take a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    main()


def main(arguments: list[str] | None = None) -> None:
    logging.basicConfig(format="%(message)s")
    if hasattr(sys.stdout, "reconfigure"):  # A console that lacks ° or ² must not stop the run.
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="trackkit")
    except TrackkitError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        print("error: out of memory; try a shorter record or smaller options", file=sys.stderr)
        sys.exit(2)
