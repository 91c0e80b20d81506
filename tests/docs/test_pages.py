"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
import warnings
from pathlib import Path

import pytest

import hpcdsge as hd

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted(str(page.relative_to(ROOT)) for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
# A block may be marked as one that cannot run here, or as a file that later blocks read.
BLOCK = re.compile(r"^(?:<!-- (not run|file: \S+) -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def has_examples(page):
    return any(language == "python" and not mark for mark, language, _ in BLOCK.findall(text_of(page)))


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    monkeypatch.chdir(tmp_path)
    text, names = text_of(page), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        mark, language, code = block.groups("")
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif language == "python" and not mark:
            with warnings.catch_warnings():
                warnings.simplefilter("error", hd.HpcdsgeWarning)
                exec(compile("\n" * text.count("\n", 0, block.start(3)) + code, ROOT / page, "exec"), names)


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text_of(page)))
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
