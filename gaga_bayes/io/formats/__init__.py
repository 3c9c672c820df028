"""Known formats, each a declaration. A table that fits one is read as declared, and nothing in it is guessed."""

from contextlib import suppress

from gaga_bayes.errors import InputError
from gaga_bayes.io.formats import proteomics, sequencing
from gaga_bayes.io.formats.declaration import Titled, Titles, Wide
from gaga_bayes.io.header import bare_header, find_header
from gaga_bayes.io.options import ReadOptions
from gaga_bayes.io.table import Header, Rows, is_number

# A format's titles or its mark stand within this many rows of the top.
_TOP_ROWS = 60
_MARKED_COLUMNS = 1000
# After so many rows of numbers, the values have begun.
_NUMERIC_ROWS = 5
# Formats with several rows of titles, or with none. Each gives its header if the row `i` of a table's rows marks it.
_FRAMED = (proteomics.olink_header, proteomics.progenesis_header, sequencing.star_header, sequencing.htseq_header)


def recognise(titles: list[str]) -> Titled | None:
    """The format that has these titles."""
    row = Titles(titles)
    return next((form for form in (*proteomics.FORMATS, *sequencing.FORMATS) if form.fits(row)), None)


def header_of(rows: Rows, options: ReadOptions) -> Header:
    """From a table's first rows and its last: the header of a known format, or else the one that the cells suggest."""
    starts, n_numeric = [row[:_MARKED_COLUMNS] for row in rows], 0
    for i in (i for i, row in enumerate(starts[:_TOP_ROWS]) if any(row)):
        if refusal := proteomics.unread(starts, i):
            raise InputError(refusal)
        for frame in _FRAMED:
            if header := frame(rows, i):
                return header
        cells = starts[i][:40]
        if sum(map(is_number, cells)) > len(cells) / 10:
            n_numeric += 1
        elif len(cells) > 1 and (form := recognise(rows[i])):
            header = bare_header(rows, i)
            # Perseus and people add rows of labels around the titles.
            with suppress(InputError):
                if isinstance(form, Wide) and (fuller := find_header(rows, options)).titles == header.titles:
                    return fuller
            return header
        if n_numeric > _NUMERIC_ROWS:
            break
    return find_header(rows, options)
