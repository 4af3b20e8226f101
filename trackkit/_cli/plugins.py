"""`trackkit plugins`."""

import inspect
from pathlib import Path
from typing import Annotated

import typer

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags, printing
from trackkit._cli.helptext import Command, Group

app = typer.Typer(cls=Group, no_args_is_help=True, help="List, create and check plugins.")


@app.command("list", cls=Command)
def list_(
    name: Annotated[str | None, typer.Argument(help="Show the options of this one.")] = None,
    plugin: flags.Plugin = None,
    json: flags.Json = False,
) -> None:
    """List the plugins of every kind, or the options of one."""
    from trackkit._plugins.options import options_of
    from trackkit._plugins.registry import KINDS, registry

    flags.load_plugins(plugin)
    entries = registry().named(name) if name else registry().entries()
    entries.sort(key=lambda entry: (KINDS.index(entry.kind), entry.name))
    listing: dict[str, list[dict]] = {f"{kind}s": [] for kind in KINDS}
    for entry in entries:
        options = [
            {
                "name": option.name,
                "type": option.type_name,
                "default": None if option.default is inspect.Parameter.empty else option.default,
                "description": option.description,
            }
            for option in options_of(entry.factory).values()
        ]
        facts = {"name": entry.name, "source": entry.source, "summary": entry.summary}
        listing[f"{entry.kind}s"].append(facts | {"options": options})
        if name and not json:
            print(f"{entry.name} ({entry.kind}, from {entry.source}): {entry.summary}\n")
            rows = [[str(value).replace("None", "none") for value in o.values()] for o in options]
            printing.show_table(["option", "type", "default", "meaning"], rows, left=4)
            print()
    if json:
        print(printing.as_json(listing | {"failures": registry().failures}))
    elif not name:
        rows = [[entry.kind, entry.name, entry.source, entry.summary] for entry in entries]
        printing.show_table(["kind", "name", "from", "what it does"], rows, left=4)
        print("\n`trackkit plugins list NAME` shows the options that --set takes.")


@app.command(cls=Command)
def new(
    name: Annotated[str, typer.Argument(help="The new monitor's name, and its folder's.")],
    json: flags.Json = False,
) -> None:
    """Write an installable package with a working monitor and its test."""
    from trackkit._cli.scaffold import next_steps, write_package
    from trackkit._plugins.registry import registry

    if any(entry.name == name and entry.source == "trackkit" for entry in registry().entries()):
        raise TrackkitError(f"the name {name!r} is used by trackkit itself; choose another")
    folder = write_package(name, Path())
    if json:
        print(printing.as_json({"name": name, "folder": str(folder)}))
    else:
        print(f"Wrote {folder}/. Next:\n", *next_steps(name), sep="\n  ")


@app.command(cls=Command)
def check(
    name: Annotated[str, typer.Argument(help="A plugin of any kind.")],
    settings: flags.Settings = None,
    plugin: flags.Plugin = None,
    json: flags.Json = False,
) -> None:
    """Run the conformance suite on a plugin. The exit status is 1 if it fails."""
    from trackkit._plugins.registry import registry
    from trackkit.testing import SUITES

    flags.load_plugins(plugin)
    checks = []
    for entry in registry().named(name):
        suite = SUITES[entry.kind]()
        suite.name, suite.options = name, flags.settings(settings)
        for test in (test for test in vars(type(suite)) if test.startswith("test_")):
            title, problem = test.removeprefix("test_").replace("_", " "), None
            try:
                getattr(suite, test)()
            except (AssertionError, TrackkitError) as error:
                problem = str(error)
            checks.append({"kind": entry.kind, "check": title, "problem": problem})
            if not json:
                verdict = f"FAILED  {title}: {problem}" if problem else f"passed  {title}"
                print(f"{entry.kind}  {verdict}", flush=True)
    passed = not any(done["problem"] for done in checks)
    if json:
        print(printing.as_json({"name": name, "passed": passed, "checks": checks}))
    raise typer.Exit(0 if passed else 1)
