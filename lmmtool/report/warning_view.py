"""The report's table of warnings."""

from dataclasses import replace

import pandas as pd

from lmmtool.base.digest import warning_groups
from lmmtool.base.errors import listing
from lmmtool.base.notes import MODEL, PRODUCT, Notes, Status
from lmmtool.report.table import View, money, text, view_of

_COLUMNS = ("status", "gravity", "code", "model", "trade", "size", "warning", "remedy")


def warning_view(title: str, notes: Notes, *statuses: Status) -> View:
    rows = [
        (
            "new" if note.status == "new" and len(statuses) > 1 else None,
            note.gravity.name.lower(),
            note.code,
            listing(note.names(MODEL)) or None,
            listing(note.names(PRODUCT), 3) or None,
            note.amount,
            ": ".join([*replace(note, subjects=others).about, note.text]),
            note.remedy,
        )
        for group in warning_groups(notes)
        for note in group
        if note.status in statuses
        for others in [tuple(subject for subject in note.subjects if subject.noun not in (MODEL, PRODUCT))]
    ]
    columns = [*text(*_COLUMNS[:5]), *money("size"), *text(*_COLUMNS[6:])]
    return replace(view_of(title, pd.DataFrame(rows, columns=_COLUMNS), "", columns), source="run.json")
