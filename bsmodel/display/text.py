"""Keep a user's text as text, in a page and on a console."""

import html
import re
import sys

# It ends a line of a grid only where styles are stripped, as on GitHub.
LINE_END = '<br style="display:none">'
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # all but the end of a line


def as_text(text: str) -> str:
    """The span keeps a notebook from reading a label's dollar signs as mathematics."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


def printable(text: str) -> str:
    """With escapes for what the console cannot show, such as a Greek label under cp1252.

    Control characters, which it would obey, are escaped too.
    """
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, "backslashreplace").decode(encoding)
    except (LookupError, TypeError):  # a stand-in for the console, with no real encoding
        return text
