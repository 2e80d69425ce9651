"""Reading a report back, as its text and its tables."""

import html
import re
from pathlib import Path


class Report:
    def __init__(self, path):
        self.source = Path(path).read_text(encoding="utf-8")
        self.text = text_of(self.source.partition("<main>")[2])
        self.facts = {
            text_of(a): text_of(b) for a, b in re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", self.source)
        }
        self.command = text_of(re.search('<p class="command">(.*?)</p>', self.source)[1])

    def table(self, heading):
        """The rows of the first table after a heading, each by the table's header."""
        after = re.split(f"<h[23]>{heading}", self.source, maxsplit=1)[1].partition("</table>")[0]
        rows = re.findall("<tr>(.*?)</tr>", after, re.DOTALL)
        header, *cells = (
            [text_of(one) for one in re.findall("<t[hd] .*?>(.*?)</t[hd]>", row)] for row in rows
        )
        return [dict(zip(header, row, strict=True)) for row in cells]

    @property
    def requirements(self):
        return {row["Requirement"]: row for row in self.table("Requirements")}


def text_of(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup))


def number(text):
    return float(re.search(r"-?\d+\.?\d*", text)[0])
