"""The prose of HTML and of Markdown."""

import re

from lxml import etree, html
from markdown_it import MarkdownIt

from adapt.formats.documents.plain import without_controls

_NOT_PROSE = (
    *("head", "script", "style", "template", "svg", "math", "nav", "select"),
    *("pre", "code", "kbd", "samp", "tt", "blockquote"),
)
_WITHIN_A_LINE = frozenset(
    (
        "a",
        "abbr",
        "acronym",
        "b",
        "br",
        "cite",
        "em",
        "font",
        "i",
        "mark",
        "q",
        "s",
        "small",
        "span",
    )
) | {"strong", "sub", "sup", "time", "u", "wbr", *_NOT_PROSE}
_FRONT_MATTER = re.compile(r"\A(---|\+\+\+)\n\w+ ?[:=].*?\n\1\n", re.DOTALL)


def html_lines(source: str) -> list[str]:
    """As a browser would break them. An empty one follows each block."""
    parser = html.HTMLParser(encoding="utf-8", remove_comments=True, huge_tree=True)
    if (
        root := etree.fromstring(without_controls(source).encode(errors="ignore") or b" ", parser)
    ) is None:
        return []
    etree.strip_elements(root, *_NOT_PROSE, with_tail=False)
    for element in root.iter(etree.Element):
        edge = "" if element.tag in _WITHIN_A_LINE else "\n\n"
        element.text = edge + (element.text or "").replace("\n", " ")
        after = "\n" if element.tag == "br" else edge
        element.tail = after + (element.tail or "").replace("\n", " ")
    return "".join(map(str, root.itertext())).split("\n")


def markdown_lines(source: str) -> list[str]:
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return html_lines(markdown.render(_FRONT_MATTER.sub("", source)))
