"""A list of rows that prints as a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .text import as_text, printable

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 30


class Records(list[dict[str, Any]]):
    """A list of dicts, one per row. ``pandas.DataFrame(records)`` works too."""

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame."""
        import pandas

        return pandas.DataFrame(list(self))

    def _cells(self) -> list[list[str]]:
        """The header and the first rows, without the columns that are empty throughout."""
        names = dict.fromkeys(name for row in self for name, v in row.items() if v is not None)
        rows = [[_cell(row.get(name)) for name in names] for row in self[:_MOST_ROWS]]
        return [list(map(_one_line, names)), *rows]

    def _footer(self) -> str:
        return f"... {len(self)} rows in all" if len(self) > _MOST_ROWS else ""

    def __repr__(self) -> str:
        cells = [list(map(printable, row)) for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(filter(None, [*lines, self._footer()])) or "no records"

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{as_text(cell)}</{tag}>" for cell in row) + "</tr>"

        header, *rows = self._cells()
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table style="margin-left:0">'
            f"<thead>{line('th', header)}</thead>"
            f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
            f"{self._footer()}</div>"
        )


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.7g}"
    text = "" if value is None else _one_line(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _one_line(value: object) -> str:
    return " ".join(str(value).split())
