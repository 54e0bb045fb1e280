"""Short tables, as text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """The first column is flush left and the others flush right. Floats are shown to two places."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    footer: str = ""

    def _cells(self) -> list[list[str]]:
        rows = ([f"{cell:z.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in self.rows)
        return [list(self.header), *rows]

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(len(row[i]) for row in cells) for i in range(len(self.header))]
        lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
        return "\n".join(
            [self.title] * bool(self.title) + ["  ".join(line).rstrip() for line in lines] + self.footer.splitlines()
        )

    def html(self) -> str:
        lines = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * len(self.rows), self._cells(), strict=True)
        )
        title, footer = (
            "".join(f"<div>{html.escape(line)}</div>" for line in text.splitlines())
            for text in (self.title, self.footer)
        )
        return f"{title}<table>{''.join(lines)}</table>{footer}"


class ShownAsTable:
    """A mixin that shows an object's `_table` as its repr, in a terminal and in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()
