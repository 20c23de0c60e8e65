"""A design as a notebook shows it: the report's parts, with its tables as tables."""

from html import escape

from ctrldesign.results.controller_text import controller_text
from ctrldesign.results.record import DesignRecord
from ctrldesign.results.report import Table, notes, tables, verdict
from ctrldesign.text import Alarm, printable
from plants.messages import Argument, Message

ALARM = "color:#D55E00;font-weight:bold"


def html(design: DesignRecord) -> str:
    parts = [_paragraph(design.message)]
    parts += [
        f'<p><span style="{ALARM}">Warning:</span> {_text(each.sentence)}</p>' for each in design.findings
    ]
    parts.append(f"<pre>{escape(controller_text(design))}</pre>")
    parts += map(table_html, tables(design))
    parts += map(_paragraph, [*notes(design), " ".join(verdict(design))])
    return "<div>\n" + "\n".join(parts) + "\n</div>"


def table_html(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        styles = (
            f"text-align:{'left' if side == '<' else 'right'}" + f";{ALARM}" * isinstance(cell, Alarm)
            for cell, side in zip(cells, table.align, strict=True)
        )
        pairs = zip(styles, cells, strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} style="{style}">{_text(cell.strip())}</{tag}>' for style, cell in pairs)
            + "</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in table.rows[1:])
    return f"<table>\n<thead>{row(table.rows[0], 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>" + (
        _paragraph(table.footer) if table.footer else ""
    )


def _paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _text(text: str) -> str:
    """The text as HTML, with its arguments as code. Names from other people's files are escaped."""
    return str(Message(text).map(text=_escaped, argument=_code))


def _code(argument: Argument) -> str:
    bare = argument.value is None and not argument.python
    return f"<code>{_escaped(argument.name if bare else str(argument))}</code>"


def _escaped(text: str) -> str:
    return escape(printable(text))
