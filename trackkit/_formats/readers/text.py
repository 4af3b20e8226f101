"""Delimited text."""

from trackkit._formats.content import Content, Reader
from trackkit._formats.foreign import foreign
from trackkit._formats.table import Table
from trackkit._formats.text.decoding import to_utf8
from trackkit._formats.text.delimited import read_delimited


class Delimited(Reader):
    """Text that is separated by commas, semicolons, tabs, bars or blanks."""

    def recognises(self, content: Content) -> bool:
        return foreign(content) is None

    def read(self, content: Content) -> Table:
        options, notes = content.options, content.notes
        return read_delimited(to_utf8(content.data, options.encoding, notes), options, notes)
