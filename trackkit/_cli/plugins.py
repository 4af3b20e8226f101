"""`trackkit plugins`."""

import inspect
from typing import Annotated

import typer

from trackkit._cli import flags, printing

app = typer.Typer(no_args_is_help=True, help="List, create and check plugins.")


@app.command("list")
def list_(
    name: Annotated[str | None, typer.Argument(help="Show the options of this one.")] = None,
    plugin: flags.Plugin = None,
    json: flags.Json = False,
) -> None:
    """List the monitors, segmenters and smoothers, or the options of one."""
    from trackkit._options import options_of
    from trackkit._registry import KINDS, registry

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
