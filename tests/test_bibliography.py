"""Every citation by author and year, in the source and in the manual, is in the bibliography."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BIBLIOGRAPHY = ROOT / "docs" / "bibliography.md"
ENTRIES = re.findall(
    r"^- \*\*(.+?) \((\d{4}|n\.d\.)\)\.\*\*", BIBLIOGRAPHY.read_text("utf-8"), re.M
)

# The last author, or the first with "et al.", and then "(1999)" or ", 1999)".
YEAR = r"(?:18|19|20)\d\d"
CITATION = re.compile(rf"\b([^\W\d_a-z][^\W\d_]+)( et al\.)?(?:'s)?(?: \(|, )({YEAR})(?=[);,])")


def unlisted(text):
    known = set()
    for authors, year in ENTRIES:
        names = [re.split(r"[ -]", name)[-1] for name in re.split(r", | and ", authors)]
        known |= {(names[-1], "", year), (names[0], " et al.", year)}
    joined = re.sub(r"\s*\n\s*(# )?", " ", text)
    return [citation for citation in CITATION.findall(joined) if citation not in known]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (
            "Higham (2002), (Lewis and\n    # Overton, 2013) and (Peaucelle et al., 2000; Lemma 4)",
            0,
        ),
        ("Higham (2003), (Åström and Hägglund, 1895) and Arzelier et al. (2000)", 3),
    ],
)
def test_citations_are_recognized(text, count):
    assert len(unlisted(text)) == count


def test_every_citation_has_an_entry():
    files = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    files += [*ROOT.glob("src/**/*.py"), *ROOT.glob("src/**/*.toml")]
    found = {path: unlisted(path.read_text("utf-8")) for path in files if path != BIBLIOGRAPHY}
    assert {path: citations for path, citations in found.items() if citations} == {}


def test_no_work_is_listed_twice():
    assert len(set(ENTRIES)) == len(ENTRIES) > 0
