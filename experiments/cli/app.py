"""The commands and their arguments. Each imports its work only when it is run, so that `--help` answers at once."""

from copy import copy
from typing import Annotated, Any

import typer

from experiments.cli.options import CommandWithSections, given_options, with_settings
from experiments.settings import (
    CHECKING,
    BirthOptions,
    CoupleOptions,
    DifferenceOptions,
    MenOptions,
    ModelSchedules,
    QuestionOptions,
    RateFiles,
    Scales,
    SimulationOptions,
    Time,
)

RATES = (RateFiles, ModelSchedules, BirthOptions, MenOptions, DifferenceOptions, CoupleOptions, Scales, Time)
FOLDER = ("out", "overwrite", "no_report", "quiet")

app = typer.Typer(
    help="Simulate kin from demographic rates, and check them against the exact results.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
command = app.command(cls=CommandWithSections)

ConfigArgument = Annotated[
    str | None,
    typer.Argument(metavar="CONFIG", help="A TOML file, a shipped config's name, or a run.json.", show_default=False),
]


def app_for(word: str) -> typer.Typer:
    """With only the command of that name, if there is one. typer would build the options of them all."""
    named = [each for each in app.registered_commands if each.callback and each.callback.__name__ == word]
    narrowed = copy(app)
    narrowed.registered_commands = named or app.registered_commands
    return narrowed


@command
@with_settings(*RATES, QuestionOptions, SimulationOptions, "alpha", "scheduler", *FOLDER, "pedigree")
def run(config: ConfigArgument = None, **options: Any) -> int:
    """Simulate, compute, compare and report. With no arguments, on stylised rates."""
    from experiments.cli import commands

    return commands.run(config, given_options(options))


@command
@with_settings(*RATES, QuestionOptions, "sensitivities", *FOLDER)
def expect(config: ConfigArgument = None, **options: Any) -> int:
    """Compute the expected kin, without simulating."""
    from experiments.cli import commands

    return commands.expect(config, given_options(options))


@command
@with_settings(*RATES, *CHECKING, *FOLDER)
def check(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="kin, age_focal, mean; or DemoKin's output.")],
    config: ConfigArgument = None,
    **options: Any,
) -> int:
    """Judge another program's kin counts, and name any slip."""
    from experiments.cli import commands

    return commands.check(table, config, given_options(options))


@command
@with_settings("kin", "siblings_through", "count", "ages", "max_age", "sheet", "encoding", *FOLDER)
def count(
    pedigree: Annotated[
        str, typer.Argument(metavar="PEDIGREE", help="id, mother, birth, death; with men, sex and father. Or GEDCOM.")
    ],
    year: Annotated[int | None, typer.Option(metavar="N", help="Count in this year, and not at every age.")] = None,
    end: Annotated[int | None, typer.Option(metavar="N", help="The last year that was observed.")] = None,
    focal_sex: Annotated[str | None, typer.Option(metavar="TEXT", help="female or male, if not everyone.")] = None,
    unions: Annotated[str | None, typer.Option(metavar="FILE", help="woman, man, start, end, ended_by.")] = None,
    max_lifespan: Annotated[
        float | None, typer.Option(metavar="X", help="From this age on, those with no date of death are not living.")
    ] = None,
    drop_faults: Annotated[
        bool, typer.Option("--drop-faults", help="Go on without impossible links and dates.")
    ] = False,
    **options: Any,
) -> int:
    """Count the kin in an observed genealogy."""
    from experiments.cli import commands

    of_genealogy = {"end": end, "unions": unions, "max_lifespan": max_lifespan, "drop_faults": drop_faults or None}
    of_genealogy = {name: value for name, value in of_genealogy.items() if value is not None}
    return commands.count(pedigree, of_genealogy, given_options(options | {"year": year, "focal_sex": focal_sex}))


@command
@with_settings(*RATES, QuestionOptions, SimulationOptions, "alpha", "scheduler", "analytic_only", *FOLDER)
def sweep(
    config: Annotated[
        str | None,
        typer.Argument(metavar="CONFIG", help="A config that has a sweep or scenarios.", show_default=False),
    ] = None,
    **options: Any,
) -> int:
    """Run a grid of scenarios, or all trajectories of the rates. The same command goes on with an interrupted one."""
    from experiments.cli import commands

    return commands.sweep(config, given_options(options))


@command
@with_settings(*RATES, "model", "overwrite", "quiet")
def rates(
    config: ConfigArgument = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write them as tidy CSV or Parquet.")] = None,
    **options: Any,
) -> int:
    """Show the rates as they were understood."""
    from experiments.cli import showing

    return showing.rates(config, out, given_options(options))


@command
@with_settings(
    *RATES, "model", "kin", "siblings_through", "max_age", "focal_sex", "birth_stage", "seed", "overwrite", "quiet"
)
def family(
    config: ConfigArgument = None,
    id: Annotated[int, typer.Option(metavar="K", help="Which family of the run with this seed.")] = 0,
    gallery: Annotated[bool, typer.Option("--gallery", help="Draw a dozen families, from this id on.")] = False,
    out: Annotated[str | None, typer.Option(metavar="PATH", help="A .png, .svg or .pdf file, or a folder.")] = None,
    **options: Any,
) -> int:
    """Draw one simulated family as a tree."""
    from experiments.cli import showing

    return showing.family(config, id, gallery, out, given_options(options))


@command
@with_settings("n", "seed", "workers", "alpha", *FOLDER)
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="japan, slovakia, england-wales or sweden.")],
    data: Annotated[str | None, typer.Option(metavar="DIR", help="The folder that holds its data.")] = None,
    **options: Any,
) -> int:
    """Redo a paper's case study, with simulation beside analysis."""
    from experiments.cli import commands

    return commands.study(name, data, given_options(options))


@command
def explore(
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The port to serve it on.")] = 8765,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    country: Annotated[str | None, typer.Option(metavar="TEXT", help="Use the UN's rates for this country.")] = None,
) -> int:
    """Open the teaching page."""
    from experiments.explore.server import serve

    return serve(host, port, open_browser=not no_browser, country=country)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"kinsim {version('kinsim')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass
