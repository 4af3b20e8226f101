"""Excel workbooks."""

import re
from functools import reduce

import polars as pl

from trackkit._base.errors import TrackkitError, unknown
from trackkit._formats.archives import Archive, members
from trackkit._formats.building import check_cells
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import Table
from trackkit._formats.text.delimited import read_delimited
from trackkit._formats.text.markup import body_of, elements

_MOST_CELLS = 50_000_000


class Xlsx(Reader):
    """An xlsx workbook: its largest sheet, or that of `--sheet`, read as a table of text is."""

    def recognises(self, content: Content) -> bool:
        return "xl/workbook.xml" in members(content.data)

    def read(self, content: Content) -> Table:
        import fastexcel

        _screen(Archive(content.data))
        wanted = content.options.sheet
        try:
            book = fastexcel.read_excel(content.data)
            if wanted and wanted not in book.sheet_names:
                raise unknown("sheet", wanted, book.sheet_names)
            sheets = {
                name: book.load_sheet(name, header_row=None, dtypes="string").to_polars()
                for name in ([wanted] if wanted else book.sheet_names)
            }
        except fastexcel.FastExcelError as error:
            raise TrackkitError(
                f"it is a workbook that cannot be read: {str(error)[:200]}"
            ) from None
        if not (filled := [name for name, sheet in sheets.items() if len(sheet)]):
            raise TrackkitError("it is empty")
        name = max(filled, key=lambda name: len(sheets[name]))
        if len(filled) > 1:
            content.notes.append(
                f"read the sheet {name!r}, of {len(filled)}; --sheet names another"
            )
        # A time of day comes with the day from which spreadsheets count.
        cells = pl.all().str.replace(r"^1899-12-3[01] ", "").str.replace_all(r"[\t\n\r]", " ")
        text = sheets[name].select(cells).write_csv(separator="\t", include_header=False)
        table = read_delimited(text.encode(), content.options, content.notes)
        table.place = "row"
        return table


def _screen(archive: Archive) -> None:
    """Hold each part to the limits. The library would fill a sheet out to its last cell."""
    for name in archive.names:
        data = archive.read(name)
        if name.lower().endswith((".xml", ".rels")) or data.lstrip().startswith(b"<"):
            elements(body := body_of(Content(data)), (), [])
            columns = set(re.findall(rb""" r=["']([A-Za-z]{1,7})\d""", body))
            width = max(
                (reduce(lambda n, c: 26 * n + c - 64, c.upper(), 0) for c in columns), default=0
            )
            height = max(map(int, re.findall(rb""" r=["'][A-Za-z]*(\d{1,12})""", body)), default=0)
            check_cells(height, width, _MOST_CELLS)
