"""`trackkit run`."""

from typing import Annotated

from typer import Argument

from trackkit._cli import flags, printing


def run(
    scenario: Annotated[str, Argument(help="A TOML file or a bundled name.")],
    runs: flags.Runs = None,
    seed: flags.Seed = None,
    plugin: flags.Plugin = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Compare estimators on a scenario, by Monte Carlo."""
    from trackkit import evaluation

    flags.load_plugins(plugin)
    comparison = evaluation.compare(scenario, runs=runs, seed=seed)
    if plot:
        from trackkit._plots import style

        style.save(comparison.plot(), plot)
    if json:
        print(printing.as_json({"contenders": comparison.to_frame().to_dicts()}))
    else:
        rows = [[score.name, *map(str, score.measures.values())] for score in comparison.scores]
        printing.show_table(["contender", *comparison.scores[0].measures], rows)
