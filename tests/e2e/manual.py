"""Reads the manual's Markdown: its code blocks, links and anchors.

As a program, it writes all C++ blocks to the file that its argument names.
"""

import dataclasses
import pathlib
import re
import sys
import textwrap

from checkout import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

FENCE = re.compile(r"^(?P<indent> *)```(?P<language>.*)\n(?P<text>(?:.*\n)*?)(?P=indent)```$", re.M)
NOT_RUN = re.compile(r" *<!-- not run: \S.* -->")


@dataclasses.dataclass
class Block:
    place: str  # As in "api.md:12".
    language: str
    text: str
    is_opted_out: bool


def blocks(page):
    text = page.read_text()
    for match in FENCE.finditer(text):
        before = text[: match.start()].splitlines()
        yield Block(
            place=f"{page.name}:{len(before) + 1}",
            language=match["language"],
            text=textwrap.dedent(match["text"]),
            is_opted_out=bool(before and NOT_RUN.fullmatch(before[-1])),
        )


def prose(page):
    return FENCE.sub("", page.read_text())


def links(page):
    """The targets of the page's links and images, except those on other sites."""
    text = re.sub(r"`[^`]*`", "", prose(page))
    targets = re.findall(r"\]\(([^)\s]+)", text) + re.findall(r"^\[.+\]: +(\S+)", text, re.M)
    return [target for target in targets if not re.match(r"[a-z]+:", target)]


def anchors(page):
    """As GitHub derives them from the headings. A repeated one gets -1, -2 and so on."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    names = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    repeats = [names[:i].count(name) for i, name in enumerate(names)]
    return {f"{name}-{count}" if count else name for name, count in zip(names, repeats)}


def cpp_examples():
    """All C++ blocks as one text, in which the compiler's messages refer to the pages."""
    text = ""
    for page in PAGES:
        for block in blocks(page):
            if block.language == "cpp":
                fence_line = int(block.place.partition(":")[2])
                text += f'#line {fence_line + 1} "{page}"\n{block.text}'
    return text


if __name__ == "__main__":
    target, examples = pathlib.Path(sys.argv[1]), cpp_examples()
    # An edit to the prose after the last example then recompiles nothing.
    if not target.exists() or target.read_text() != examples:
        target.write_text(examples)
