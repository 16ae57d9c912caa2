"""Tables for spreadsheets, in which text from outside must stay text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# What a spreadsheet would take for a formula, or turn into a number or a date.
_NOT_TAKEN_AS_TEXT = re.compile(r"\s*[=+\-@].*|[\d\s.,:/%eE+-]+|[A-Za-z]{3,4}-?\d{1,2}", re.DOTALL)


def write_csv(names: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """CSV has no types, so such text gets the apostrophe that spreadsheets know."""
    writer = csv.writer(out := io.StringIO(), lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and _NOT_TAKEN_AS_TEXT.fullmatch(cell) else cell
            for cell in row
        )
    return out.getvalue().encode()


def write_xlsx(names: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    import openpyxl  # slow to import, and seldom needed
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"  # or one that starts with = would be a formula
        return text

    for row in (names, *rows):
        sheet.append(list(map(cell, row)))
    book.save(out := io.BytesIO())
    return out.getvalue()
