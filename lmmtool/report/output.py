"""Everything that a command writes to its folder."""

from pathlib import Path

from lmmtool.app.results import Results
from lmmtool.report import earlier, folder
from lmmtool.report.files import result_files, run_record
from lmmtool.report.folder import Record


def write_results(results: Results, out: Path, with_report: bool, with_workbook: bool = False) -> None:
    record = run_record(results)

    def contents(before: Record) -> tuple[dict[str, bytes], Record]:
        merged, commands = earlier.with_earlier_rows(results, out, before), earlier.earlier_commands(results, before)
        files = result_files(merged)
        facts = {
            name: earlier.table_facts(table, files[f"{name}.csv"], record) for name, table in merged.stored.items()
        }
        full = record | {"earlier_commands": commands, "tables": before.get("tables", {}) | facts}
        whole = earlier.whole_folder(merged, out, before, commands) if with_report or with_workbook else merged
        if with_workbook:
            from lmmtool.report import workbook

            files[workbook.NAME] = workbook.workbook_bytes(whole)
        if with_report:
            from lmmtool.report.charts import charts
            from lmmtool.report.html import html_report

            drawn = charts(whole)
            files |= {f"charts/{chart.name}.png": chart.png for chart in drawn}
            files["report.html"] = html_report(whole, drawn, full)
        return files, full

    folder.publish(out, record, contents)
