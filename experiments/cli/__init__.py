"""The command line. Exit status: 0 done and in agreement, 1 disagreement, 2 bad input, 3 a crash, 130 Ctrl-C.

This module only declares the commands. Their work is imported when one is run, so that `--help` answers at once.
"""

import gc
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from experiments.cli.streams import ForgivingStream
from experiments.options import MODEL, PROCESS, QUESTION, RATES, SETTINGS, TIME, keys_of
from kinsim.errors import InputError

BAD_INPUT, CRASHED, INTERRUPTED = 2, 3, 130
_METAVARS = {"file": "FILE", "path": "PATH", "text": "TEXT", "integer": "N", "number": "X"}
_LISTS = {"integers": "N,N", "numbers": "X,X", "names": "A,B"}  # these options can also be repeated
_METAVARS |= _LISTS
_RATES = keys_of(RATES, MODEL, TIME, PROCESS)
_OUTPUT = ["out", "overwrite", "no_report", "quiet"]
_SIMULATION = ["engine", "n", "seed", "precision", "alpha", "workers", "max_memory", "scheduler"]

app = typer.Typer(
    help="Simulate the kin of women from demographic rates, and check them against the exact results.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigArgument = Annotated[
    str | None,
    typer.Argument(metavar="[CONFIG]", help="A TOML file, a shipped config's name, or a run.json.", show_default=False),
]


def _option(key: str) -> inspect.Parameter:
    """Values stay text here. They are checked with the config's, by the same rules."""
    group, kind, about = SETTINGS[key]
    flag = "--" + key.replace("_", "-")
    flags = [f"{flag}/--no-{flag[2:]}"] if kind == "switch" else ["-n", flag] if key == "n" else [flag]
    option = typer.Option(
        None,
        *flags,
        help=about.replace("[", r"\["),
        metavar=_METAVARS.get(kind),
        rich_help_panel=group,
        show_default=False,
    )
    annotation = list[str] | None if kind in _LISTS else str | None if kind in _METAVARS else bool | None
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=annotation)


def _command(keys: Iterable[str]) -> Callable[[Callable[..., None]], None]:
    """Register the function of the same name in `commands`, with this one's arguments and these settings."""

    def register(declared: Callable[..., None]) -> None:
        own = list(inspect.signature(declared).parameters.values())

        def command(**values: Any) -> int:
            arguments = {parameter.name: values.pop(parameter.name) for parameter in own}
            work = getattr(import_module("experiments.cli.commands"), declared.__name__)
            given = {key: value for key, value in values.items() if value is not None}
            joined = {key: ",".join(value) for key, value in given.items() if isinstance(value, list)}
            return work(**arguments, options=given | joined)

        parameters = [*own, *map(_option, keys)]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(declared.__name__, help=declared.__doc__)(command)

    return register


@_command([*_RATES, *keys_of(QUESTION), *_SIMULATION, *_OUTPUT, "pedigree"])
def run(config: ConfigArgument = None) -> None:
    """Simulate, compute, compare and report. With no arguments, on stylised rates."""


@_command([*_RATES, *keys_of(QUESTION), *_OUTPUT])
def expect(config: ConfigArgument = None) -> None:
    """Compute the expected kin, without simulating."""


@_command([*_RATES, "birth_stage", "alpha", "tolerance", *_OUTPUT])
def check(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="kin, age_focal, mean; or DemoKin's output.")],
    config: ConfigArgument = None,
) -> None:
    """Judge another program's kin counts, and name the slip if there is one."""


@_command([*_RATES, *keys_of(QUESTION), *_SIMULATION, "analytic_only", *_OUTPUT])
def sweep(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A config that has a sweep or scenarios.")],
) -> None:
    """Run a grid of scenarios. The same command goes on with an interrupted one."""


@_command([*_RATES, "overwrite", "quiet"])
def rates(
    config: ConfigArgument = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write them as tidy CSV or Parquet.")] = None,
) -> None:
    """Show the rates as they were understood."""


@_command([*_RATES, "kin", "max_age", "birth_stage", "seed", "overwrite", "quiet"])
def family(
    config: ConfigArgument = None,
    id: Annotated[int, typer.Option(metavar="K", help="Which family of the run with this seed.")] = 0,
    gallery: Annotated[bool, typer.Option("--gallery", help="Draw a dozen families, from this id on.")] = False,
    out: Annotated[str | None, typer.Option(metavar="PATH", help="A .png, .svg or .pdf file, or a folder.")] = None,
) -> None:
    """Draw one simulated family as a tree."""


@_command(["n", "seed", "workers", "alpha", *_OUTPUT])
def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="japan, slovakia or england-wales.")],
    data: Annotated[str | None, typer.Option(metavar="DIR", help="The folder that holds its data.")] = None,
) -> None:
    """Redo a paper's case study, with simulation beside analysis."""


@_command([])
def explore(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to serve it on.")] = 8765,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
) -> None:
    """Open the teaching page."""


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


def exit_status(arguments: Sequence[str]) -> int:
    """Run a command line. Bad input is reported on one line, and a crash with its traceback."""
    try:
        return app(list(arguments) or ["--help"], prog_name="kinsim", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except SystemExit:
        raise
    except BaseException as error:  # a panic in polars is not an Exception
        if (fault := _fault_in_the_input(error)) is None:
            traceback.print_exception(error)
            print("kinsim crashed. Please report this, with the text above.", file=sys.stderr)
            return CRASHED
        words = " ".join([fault, *getattr(error, "__notes__", [])]).split()
        print("Error:", "".join(letter if letter.isprintable() else "?" for letter in " ".join(words)), file=sys.stderr)
        return BAD_INPUT


def _fault_in_the_input(error: BaseException) -> str | None:
    """What the user can mend, if the error is of that kind."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'}: {error.strerror}. Check the path."
    if isinstance(error, MemoryError):
        return "Out of memory. Lower -n, or ask for fewer kin or ages."
    if hasattr(error, "format_message"):  # typer's usage errors have no public class in every version
        return f"{error.format_message().rstrip('.')}. See --help."
    return None


def main() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.stdout, sys.stderr = ForgivingStream(sys.stdout), ForgivingStream(sys.stderr)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and its threads would only spin
    if sys.argv[1:2] == ["run"]:  # imports and figures make many objects that last, and searching them costs a second
        gc.set_threshold(200_000)
    status = exit_status(sys.argv[1:])
    if status == INTERRUPTED:  # files are in order by now, and a thread that is compiling would hold up the exit
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # nor is it worth searching them on the way out
    sys.exit(status)
