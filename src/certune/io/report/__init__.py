"""A result as one self-contained HTML page."""

import os
from contextlib import suppress
from importlib import resources
from pathlib import Path

from certune.errors import InputError
from certune.io.atomic import check_writable, write_atomically
from certune.io.plots.loop_gain import loop_gains
from certune.io.report import figures, sections
from certune.io.report.block_diagram import diagram_section
from certune.io.report.controller import controller_section
from certune.io.report.loop_figures import loop_figures_section
from certune.io.report.markup import Html, tag
from certune.io.report.robustness import margins_section, perturbation_section
from certune.results.result import Result
from certune.results.verdict import Verdict
from certune.workflows.verification import verify

# The page needs no script and no other file, so the browser is told to allow none.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def report(result: Result, path: str | os.PathLike[str]) -> Verdict:
    """Write a result as one HTML page that needs no script, network or display.

    The proof is checked again, and the page shows that verdict and not the result's own status.

    Parameters
    ----------
    result : Result
        Of any status.
    path : str or path
        The file to write.

    Returns
    -------
    Verdict
        That of `verify`.

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> certune.report(result, "loop.html").proved
    True
    """
    verdict = verify(result)
    check_writable(Path(path), result.problem.plant.files)
    write_atomically(Path(path), _page(result, verdict, _title(result, Path(path))))
    return verdict


def _title(result: Result, path: Path) -> str:
    """The name of the problem's file or of its data, which was read first; else the page's own."""
    return next(iter(result.problem.plant.files), path).stem


def _page(result: Result, verdict: Verdict, name: str) -> str:
    loops = []
    with suppress(InputError):
        loops = loop_gains(result, bool(verdict))
    style = (resources.files(__name__) / "style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        Html('<meta charset="utf-8">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", f"{name}: {sections.headline(result, verdict).lower()} · certune"),
        tag("style", Html(style)),
    )
    body = tag(
        "main",
        tag("header", tag("p", "certune report", class_="brand"), tag("h1", name)),
        sections.verdict_section(result, verdict),
        sections.goals_section(result, verdict),
        sections.margin_section(result, verdict),
        diagram_section(result.problem),
        controller_section(result),
        loop_figures_section(result, loops, bool(verdict)),
        margins_section(result, verdict),
        perturbation_section(result),
        *figures.plot_sections(result, verdict, loops),
        sections.plant_section(result),
        sections.run_section(result),
    )
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"
