"""What the commands print, and what `--quiet` leaves of it."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import polars as pl

from experiments.choices import of_main_kin
from experiments.config import Config
from experiments.records import RECORD
from experiments.results import Results
from experiments.settings import Settings
from kinsim.answers.text import readable, text_table
from kinsim.notes import Note, Reading, what_was_read
from kinsim.questions import Question
from kinsim.rates import Rates
from kinsim.readers.supplements.people import People

AGREED, DISAGREED = 0, 1
_MOST_LISTED, _MOST_ROWS = 8, 32


def say(settings: Settings, text: object) -> None:
    if not settings.quiet:
        print(text, end="\n\n", flush=True)


def progress_of(settings: Settings) -> bool | None:
    """The argument that hides progress bars, or leaves them to appear on a terminal."""
    return False if settings.quiet else None


def show_inputs(
    config: Config, rates: Rates, more_notes: Sequence[Note] = (), more_readings: Sequence[Reading] = ()
) -> tuple[list[str], list[Reading]]:
    """What was read, and the rates that it gives. Returns both, for the record."""
    notes = [note for note in (*config.notes, *more_notes) if note not in rates.notes]
    lines, readings = [*rates.in_words(), *(f"  - {note}" for note in notes)], [*rates.readings, *more_readings]
    if readings:
        say(config.settings, "\n".join(what_was_read(readings)))
    say(config.settings, "\n".join(lines))
    warn_if_quiet(config.settings, [*rates.all_notes(), *notes])
    return lines, readings


def show_further(
    settings: Settings, question: Question, tables: Mapping[str, pl.DataFrame], people: People | None
) -> None:
    """The main rows of those tables that answer a question of their own."""
    titles = {
        "by_focal_stage.csv": "Expected kin by Focal's stage, over all her ages in the stable population",
        "sensitivities.csv": "The largest elasticities of the mean",
    }
    if settings.population and people is None:
        say(settings, "There are no totals, as the population lacks some of the sexes, ages or years of Focal.")
    if people is not None:
        titles["totals.csv"] = (
            f"Totals for the people in {people.source}, as {question.people_in_words} of the ages asked for"
        )
    for name, rows in tables.items():
        main = of_main_kin(rows)
        if name == "sensitivities.csv":
            rank = pl.col("elasticity").abs().rank("ordinal", descending=True).over("kin", "count", "age_focal")
            main = (
                main.filter(measure="mean").filter(rank <= 3).drop("measure", "value").sort("kin", maintain_order=True)
            )
        more = f"\nand more rows in {name}" * (len(main) > _MOST_ROWS)
        title = titles[name] + f" ({question.only_kin_in_words})" * bool(question.only_kin_in_words)
        say(settings, f"{title}\n{text_table(readable(main.head(_MOST_ROWS)))}{more}")


def warn_if_quiet(settings: Settings, notes: Iterable[Note]) -> None:
    """Otherwise the warnings are printed with what they are about."""
    if settings.quiet:
        sys.stderr.writelines(f"{note}\n" for note in notes if note.is_warning)


def conclude(settings: Settings, results: Results) -> int:
    """Say where the results are, and return the exit status of their verdict."""
    if not settings.quiet:
        names = [*results.record["files"], RECORD]
        listed = ", ".join(names) if len(names) <= _MOST_LISTED else f"{len(names)} files"
        folder = results.folder.relative_to(Path.cwd()) if results.folder.is_relative_to(Path.cwd()) else results.folder
        print(f"Results are in {folder}: {listed}")
    elif results.agrees is False:
        print(results.verdict, file=sys.stderr)
    return DISAGREED if results.agrees is False else AGREED
