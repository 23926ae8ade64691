"""An HTML page that needs no other file."""

import base64
import io
from collections.abc import Iterable
from html import escape

import pandas as pd
from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 3rem; border-bottom: 1px solid #ccc; }
nav a { margin-right: 1em; color: #1f4e79; display: inline-block; }
figure { margin: 2.2rem 0; overflow-x: auto; break-inside: avoid; }
figcaption { font-weight: 600; margin-bottom: 0.4rem; }
img { max-width: 100%; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums;
        border-block: 2px solid #444; }
th, td { padding: 0.12rem 0.45rem; text-align: right; }
thead { border-bottom: 1px solid #444; }
th[colspan] { text-align: center; }
tbody th, .words td { text-align: left; font-weight: normal; vertical-align: top; }
tbody th { white-space: nowrap; }
thead th { vertical-align: bottom; }
tbody tr:nth-child(even) { background: #f5f6f8; }
.mean > * { font-weight: 600; border-block: 1px solid #999; }
.note { color: #555; font-size: 0.88rem; margin-top: 0.4rem; }
.alert { background: #fdf3e7; border-left: 4px solid #b5482a; padding: 0.6rem 1rem; }
"""


def _header(columns: pd.Index) -> str:
    cells = "".join(f"<th>{escape(str(name))}</th>" for name in columns.get_level_values(-1))
    rows = f"<tr><td></td>{cells}</tr>"
    if columns.nlevels == 1:
        return rows
    spans = columns.get_level_values(0).value_counts(sort=False)
    cells = "".join(f'<th colspan="{n}">{escape(str(name))}</th>' for name, n in spans.items())
    return f"<tr><td></td>{cells}</tr>{rows}"


class Page:
    """Collects sections in order. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []
        self._links: list[str] = []

    def section(self, title: str) -> None:
        anchor = f"section-{len(self._links) + 1}"
        self._links.append(f'<a href="#{anchor}">{escape(title)}</a>')
        self._parts.append(f'<h2 id="{anchor}">{escape(title)}</h2>')

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def alert(self, text: str) -> None:
        self._parts.append(f'<p class="alert">{escape(text)}</p>')

    def bullets(self, items: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def _exhibit(self, caption: str, body: str, note: str) -> None:
        self._parts.append(
            f"<figure><figcaption>{escape(caption)}</figcaption>{body}"
            f'<p class="note">{escape(note)}</p></figure>'
        )

    def figure(self, caption: str, figure: Figure, note: str = "") -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        self._exhibit(caption, f'<img alt="{escape(caption)}" src="{source}">', note)

    def table(self, caption: str, table: pd.DataFrame, note: str = "", words: bool = False) -> None:
        """Add a frame of text, as numbers under a header, or else as plain ``words``."""
        rows = []
        for label, *values in table.itertuples():
            cells = "".join(f"<td>{escape(value)}</td>" for value in values)
            kind = ' class="mean"' * label.endswith(": mean")
            rows.append(f"<tr{kind}><th>{escape(label)}</th>{cells}</tr>")
        opening = '<table class="words">' if words else "<table>"
        head = "" if words else f"<thead>{_header(table.columns)}</thead>"
        self._exhibit(caption, f"{opening}{head}<tbody>{''.join(rows)}</tbody></table>", note)

    def html(self) -> str:
        head = (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>"
            f"<body><h1>{self._title}</h1><nav>{' '.join(self._links)}</nav>"
        )
        return "\n".join([head, *self._parts, "</body></html>\n"])
