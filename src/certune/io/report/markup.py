"""Build HTML in which every plain string is text, so that no name can become markup."""

from collections.abc import Iterable, Sequence
from html import escape

from certune.io.wording import printable


class Html(str):
    """Markup, as opposed to text that has yet to be escaped."""


NOTHING = Html()


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. In an attribute's name, a last underscore is dropped and others are hyphens."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(value)}"'
        for key, value in attributes.items()
    )
    inner = "".join(child if isinstance(child, Html) else _escaped(child) for child in children)
    return Html(f"<{name}{listed}>{inner}</{name}>")


def _escaped(text: str) -> str:
    return escape(printable(text))


def section(title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children)


def note(text: str) -> Html:
    return tag("p", text, class_="note") if text else NOTHING


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> Html:
    """The first cell heads each row. Cells carry their column's title, for narrow screens."""
    head = tag("tr", *(tag("th", title, scope="col") for title in titles))
    body = (
        tag(
            "tr",
            tag("th", first, scope="row"),
            *(
                tag("td", cell, data_title=name)
                for name, cell in zip(titles[1:], rest, strict=True)
            ),
        )
        for first, *rest in rows
    )
    whole = tag("table", tag("thead", head), tag("tbody", *body), class_=kind)
    return tag("div", whole, class_="scroll")


def facts(entries: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(part for key, text in entries for part in (tag("dt", key), tag("dd", text))))
