"""The commands and their flags. Nothing numerical is imported until a config has been read."""

import gc
import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from lmmtool.app.commands import COMMANDS, OPTION_KEYS, Command
from lmmtool.base.errors import InputError
from lmmtool.base.text import printable
from lmmtool.base.version import VERSION
from lmmtool.cli.process import checked_output, stopping_quietly
from lmmtool.cli.usage import help_of

app = typer.Typer(
    help="Calibrate interest-rate models, and price and risk rate exotics, from a YAML file.",
    epilog="To start, run `lmmtool init demo`. `lmmtool COMMAND --help` gives a command's options and an example.\n\n"
    "Exit codes: 0 done; 2 wrong input, nothing written; "
    "3 results written, but a tolerance was missed; 1 a fault in lmmtool.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_OBJECTS_BETWEEN_COLLECTIONS = 400_000
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for the results. Default: results/<config name>.")
]
Models = Annotated[
    list[str] | None, typer.Option("--model", metavar="NAME", help="Use only this model of the config. Repeatable.")
]
Products = Annotated[
    list[str] | None, typer.Option("--product", metavar="NAME", help="Use only this trade of the config. Repeatable.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key, as in simulation.paths=16384. Repeatable."),
]
Threads = Annotated[int | None, typer.Option(metavar="N", help="The number of cores to use. Default: all.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="local|ADDRESS", help="Run on Dask workers: local ones, or a scheduler's.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip report.html and the charts.")]
Xlsx = Annotated[bool, typer.Option("--xlsx", help="Also write the results as one workbook, results.xlsx.")]


def _study_command(entry: Command) -> Callable[..., None]:
    flags = entry.flags.split()

    def command(
        config: Annotated[
            Path, typer.Argument(metavar="CONFIG", help="The YAML file with the market, models and trades.")
        ],
        previous: Annotated[
            Path | None,
            typer.Option(
                metavar="OLD",
                help="The previous day's config, for the P&L explain. --set applies to both days.",
                hidden="previous" not in flags,
            ),
        ] = None,
        out: Out = None,
        model: Models = None,
        product: Products = None,
        overrides: Overrides = None,
        method: Annotated[
            str | None,
            typer.Option(
                metavar="fast|bump",
                help="fast (the default) takes Greeks by adjoint where it can; bump recalibrates and reprices.",
                hidden="method" not in flags,
            ),
        ] = None,
        unknown: Annotated[
            str | None,
            typer.Option(
                "--for", metavar="KEY", help="The key to solve for, such as strike.", hidden="solve" not in flags
            ),
        ] = None,
        price: Annotated[
            str | None,
            typer.Option(metavar="AMOUNT", help="The target price. Default: 0.", hidden="solve" not in flags),
        ] = None,
        days: Annotated[
            str | None,
            typer.Option(
                metavar="N", help="How many calendar days to look ahead. Default: 10.", hidden="days" not in flags
            ),
        ] = None,
        threads: Threads = None,
        cluster: Cluster = None,
        no_report: NoReport = False,
        xlsx: Xlsx = False,
        strict: Annotated[
            bool,
            typer.Option(
                "--strict", help="Exit with code 3 if the check finds anything.", hidden="strict" not in flags
            ),
        ] = False,
        quiet: Quiet = False,
        as_json: Json = False,
    ) -> None:
        from lmmtool.cli.run import Options, run_study

        if previous and "previous" not in flags:
            raise InputError(f"--previous belongs to run. Remove it from {entry.name}, or use lmmtool run.")
        given = {"method": method, "unknown": unknown, "price": price, "days": days}
        settings = [*(overrides or ()), *(f"{OPTION_KEYS[name]}={value}" for name, value in given.items() if value)]
        options = Options(
            out or Path("results", config.stem),
            model or [],
            product or [],
            settings,
            threads,
            cluster,
            not no_report,
            xlsx,
            quiet,
            as_json,
            strict,
        )
        raise typer.Exit(run_study(entry, config, options, previous))

    return command


for _entry in (entry for entry in COMMANDS.values() if "old" not in entry.flags):
    app.command(_entry.name, **help_of(_entry.name, _entry.help))(_study_command(_entry))


@app.command(**help_of("explain", COMMANDS["explain"].help))
def explain(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier day's config.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later day's config.")],
    out: Out = None,
    model: Models = None,
    product: Products = None,
    overrides: Overrides = None,
    threads: Threads = None,
    cluster: Cluster = None,
    no_report: NoReport = False,
    xlsx: Xlsx = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    from lmmtool.cli.run import Options, run_study

    chosen = model or [], product or [], overrides or []
    options = Options(out or Path("results", new.stem), *chosen, threads, cluster, not no_report, xlsx, quiet, as_json)
    raise typer.Exit(run_study(COMMANDS["explain"], new, options, old))


@app.command(**help_of("diff", "Compare the results of two runs."))
def diff(
    run_a: Annotated[Path, typer.Argument(metavar="RUN_A", help="A folder of results.")],
    run_b: Annotated[Path, typer.Argument(metavar="RUN_B", help="The folder to compare it with.")],
    tolerance: Annotated[
        str, typer.Option(metavar="SHARE", help="The relative difference allowed, as in 0.001 or 0.1%.")
    ] = "1e-9",
    absolute: Annotated[
        float, typer.Option(metavar="AMOUNT", min=0, help="A difference up to this amount is always allowed.")
    ] = 0.0,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    from lmmtool.cli.run import run_diff

    raise typer.Exit(run_diff(run_a, run_b, tolerance, absolute, quiet, as_json))


@app.command("import", **help_of("import", "Convert an Open Source Risk Engine (ORE) set-up to a config."))
def import_ore(
    setup: Annotated[Path, typer.Argument(metavar="ORE.XML", help="ORE's main input file, usually ore.xml.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for config.yaml, its data files and import.csv.")
    ],
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    from lmmtool.cli.ore_import import run_import

    run_import(setup, out, quiet, as_json)


@app.command(**help_of("init", "Write the example configs and their market data to a folder."))
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")]) -> None:
    from lmmtool.cli.examples import write_examples

    count = write_examples(folder)
    print(f"Wrote {count} files. Try: lmmtool price {folder / 'configs' / 'eur_book.yaml'}")


@app.command(**help_of("schema", "Print the config's JSON Schema."))
def schema() -> None:
    from lmmtool.config.schema import json_schema

    print(json.dumps(json_schema(), indent=1))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lmmtool {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Only to offer --version."""


def main() -> None:
    from lmmtool.base.errors import WorkerError
    from lmmtool.base.forks import ignore_threads_of

    ignore_threads_of("rich")  # it only draws progress bars
    # lmmtool has its own threads; BLAS would start a second set that fights them.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[variable] = "1"
    os.environ["PYDANTIC_DISABLE_PLUGINS"] = "__all__"  # to look for them reads every installed package's metadata
    if not sys.warnoptions:
        # An overflow that matters ends as an error or a miss with its cause; numpy's own line would add nothing.
        warnings.simplefilter("ignore", RuntimeWarning)
    # Imports and result rows make objects by the million and free none. A search for cycles took a fifth of a run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 100)
    try:
        with stopping_quietly(), checked_output():
            app(prog_name="lmmtool")
    except InputError as error:
        _fail(str(error))
    except WorkerError as error:
        _fail(str(error), 1 if error.is_crash else 2)
    except MemoryError:
        _fail("the machine ran out of memory. Lower training_paths, refinement or --threads, or split the portfolio.")


def _fail(message: str, code: int = 2) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(code)
