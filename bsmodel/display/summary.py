"""One layout for everything that prints: a title, a formula and labelled rows."""

import html
import re
import sys
from collections.abc import Sequence

_SYMBOLS = {
    "||": "‖", "1/2": "½", "!=": "≠", "&lt;=": "≤", "&gt;=": "≥", " - ": " − ", "sum": "Σ",
    "lam": "λ", "alpha": "α", "Psi": "Ψ", "eps": "ε", "delta": "δ", "gamma": "γ",
}  # fmt: skip


def formula_html(formula: str) -> str:
    """Typeset an ASCII formula, where ``_`` and ``^`` lower and raise the word that follows."""
    text = re.sub(r"_([A-Za-z0-9.]+)", r"<sub>\1</sub>", html.escape(formula))
    text = re.sub(r"\^([A-Za-z0-9.]+)", r"<sup>\1</sup>", text)
    for plain, symbol in _SYMBOLS.items():
        text = text.replace(plain, symbol)
    return f'<div style="font-family:serif;font-size:1.15em;margin:0.3em 0">{text}</div>'


def as_text(text: str) -> str:
    """The span keeps a notebook from reading a label's dollar signs as mathematics."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def printable(text: str) -> str:
    """With escapes for what the console cannot show, such as a Greek label under cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, "backslashreplace").decode(encoding)
    except (LookupError, TypeError):  # a stand-in for the console, with no real encoding
        return text


class Displayed:
    """Prints as aligned ASCII in a terminal, and as a table in Jupyter."""

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        """The title, the formula and the rows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, formula, rows = self._summary()
        width = max(len(name) for name, _ in rows)
        lines = [formula, *(f"{name:<{width}}  {value}" for name, value in rows)]
        return printable("\n  ".join([title, *filter(None, lines)]))

    def _repr_html_(self) -> str:
        title, formula, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{as_text(name)}</th><td {left}>{as_text(value)}</td></tr>"
            for name, value in rows
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><strong>{as_text(title)}</strong>'
            f'{formula_html(formula)}<table style="margin-left:0">{body}</table></div>'
        )
