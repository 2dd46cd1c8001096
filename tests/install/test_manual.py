"""The manual's links lead somewhere, and its commands have the flags that it shows."""

import re
import shlex
from functools import cache
from pathlib import Path

import pytest

from tests.compatibility.surface import parser_of

ROOT = Path(__file__).parents[2]
DOCS = sorted((ROOT / "docs").glob("*.md"))
each_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *DOCS], ids=lambda page: page.name
)
PROGRAMS = {"gf-receiver": "receiver.cli", "gf-sim": "sim_devices.cli"}


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


def commands(page):
    for block in re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith(tuple(PROGRAMS)):
                yield shlex.split(re.split(r" [>&|]", line)[0], comments=True)


@cache
def parser(program, command):
    return parser_of(PROGRAMS[program], command)


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert [link for link in links(page) if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in DOCS} <= set(links(ROOT / "README.md"))


def test_every_command_that_a_page_shows_is_taken():
    shown = [words for page in (ROOT / "README.md", *DOCS) for words in commands(page)]
    assert len(shown) > 40
    for program, command, *arguments in shown:
        try:
            parser(program, command).parse_args(arguments)
        except SystemExit:
            pytest.fail(f"refused: {program} {command} {shlex.join(arguments)}")
