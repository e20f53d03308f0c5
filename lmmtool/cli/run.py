"""Running a command: read, compute, write, then show."""

import gc
import json
import sys
from dataclasses import dataclass
from pathlib import Path

from lmmtool.app.commands import Command
from lmmtool.base import notes
from lmmtool.base.checkpoint import checkpoints_in
from lmmtool.base.digest import acknowledged_line, miss_lines, warning_lines
from lmmtool.base.errors import InputError
from lmmtool.base.files import noting_inputs
from lmmtool.base.text import printable
from lmmtool.base.units import parse_rate
from lmmtool.cli.first_run import compiling_ahead
from lmmtool.cli.process import ignore_matplotlib_settings, keep_freed_memory
from lmmtool.config.load import Source, parse_override, read_config

_MOST_MISSES = 12


@dataclass(frozen=True)
class Options:
    out: Path
    models: list[str]
    products: list[str]
    overrides: list[str]
    threads: int | None
    cluster: str | None
    report: bool
    xlsx: bool
    quiet: bool
    as_json: bool
    strict: bool = False


def _complain(kind: str, text: str) -> None:
    print(f"{kind}: {printable(text)}", file=sys.stderr, flush=True)


@noting_inputs()
def run_study(command: Command, config: Path, options: Options, old_config: Path | None = None) -> int:
    if options.strict and "strict" not in command.flags:
        raise InputError(f"--strict belongs to check. Run lmmtool check --strict before {command.name}.")
    overrides = dict(map(parse_override, options.overrides))
    old_source = read_config(old_config, overrides) if old_config else None
    source = read_config(config, overrides)
    keep_freed_memory()
    with compiling_ahead(command, source.config, options.models, options.threads):
        return _run_and_show(command, source, old_source, options)


def _run_and_show(command: Command, source: Source, old_source: Source | None, options: Options) -> int:
    from lmmtool.report import folder

    folder.require_usable(options.out)
    if options.report:
        ignore_matplotlib_settings()
    if not options.quiet:
        from lmmtool.report import terminal

        notes.show_on(terminal.TerminalDisplay())

    from lmmtool.app.execution import Loaded, execute
    from lmmtool.report.files import json_rows
    from lmmtool.report.output import write_results

    loaded = Loaded.of(source, options.models, options.products, options.threads, options.cluster)
    old = Loaded.of(old_source) if old_source else None
    folder.require_inputs_safe(options.out)
    gc.freeze()  # modules and the market last to the end, so no search for cycles need visit them
    with checkpoints_in(folder.checkpoint_folder(options.out), command.name):
        results = execute(loaded, command, old, options.strict)
        write_results(results, options.out, options.report, options.xlsx)

    warnings, misses = results.notes.warnings, results.notes.misses
    if options.as_json:
        tables = {name: json_rows(table) for name, table in results.stored.items()}
        print(
            json.dumps(
                {
                    "command": command.name,
                    "out": str(options.out),
                    "tables": tables,
                    "warnings": warnings,
                    "misses": misses,
                }
            )
        )
    elif not options.quiet:
        from lmmtool.report.currencies import amounts_line
        from lmmtool.report.views import views

        terminal.show(views(results, everything=False))
        if results.stored.keys() & {"prices", "cashflows", "reserve", "solve", "backtest", "xva"} and (
            line := amounts_line(results)
        ):
            print(printable(line))
        if command.main_table == "events" and not len(results.tables["events"]):
            print(f"There is no decision, fixing or payment in the next {source.config.events.days} days.")
        if "check" in results.stored and not len(results.tables["check"]):
            print("The checks found no problem in the market data." + " The config is valid." * (not misses))
    for line in [] if "check" in results.stored and not options.quiet else warning_lines(results.notes):
        _complain("warning", line)
    if counted := acknowledged_line(results.notes):
        notes.say(counted)
    lines = miss_lines(results.notes)
    for line in lines[:_MOST_MISSES]:
        _complain("missed", line)
    if len(lines) > _MOST_MISSES:
        _complain("missed", f"{len(lines) - _MOST_MISSES} more are in run.json.")
    notes.say(f"Results are in {options.out}.")
    return 3 if misses else 0


def run_diff(first: Path, second: Path, tolerance: str, absolute: float, quiet: bool, as_json: bool) -> int:
    from lmmtool.report import terminal
    from lmmtool.report.diff import changes
    from lmmtool.report.table import View, amount

    try:
        allowed = parse_rate(tolerance)
    except ValueError as error:
        raise InputError(f"--tolerance: {error}.") from None
    count, moved = changes(first, second, allowed, absolute)
    beyond = sum(change.too_much for change in moved)
    if as_json:
        print(
            json.dumps(
                {"compared": count, "beyond_tolerance": beyond, "changes": [change._asdict() for change in moved]}
            )
        )
    elif not quiet:
        rows = [
            [
                change.file.removesuffix(".csv"),
                f"{change.row} {change.column}".removesuffix(f" {change.file[:-4].rstrip('s')}"),
                *("" if value is None else amount(value) for value in (change.before, change.after)),
                "" if change.relative is None else f"{100 * change.relative:.2g}%",
                "!" * change.too_much,
            ]
            for change in moved[:40]
        ]
        title = "What moved" + " most" * (len(moved) > len(rows))
        terminal.show(
            [
                View(
                    title,
                    ["file", "row", "before", "after", "move", ""],
                    rows,
                    [False, False, True, True, True, False],
                    "",
                )
            ]
        )
        print(f"{count:,} compared, {len(moved):,} moved or in one run only, {beyond:,} beyond the tolerance.")
    if beyond:
        _complain("missed", f"{beyond:,} numbers moved by more than {tolerance}, or are in one run only.")
    return 3 if beyond else 0
