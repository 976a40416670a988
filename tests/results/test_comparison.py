import pytest

from certune.results.comparison import Comparison, Row


def comparison(**margins):
    """From each method's margins on problems 0, 1, ...; `...` where it was not run."""
    rows = [
        Row(str(index), method, "not-found" if margin == 0 else "proved", None, None, margin, 1, 0)
        for method, values in margins.items()
        for index, margin in enumerate(values)
        if margin is not ...
    ]
    return Comparison(tuple(dict.fromkeys(row.problem for row in rows)), tuple(rows), 5e-4)


def test_rating_mean_and_deviation():
    ranking = comparison(c=[0, 2], b=[2, 3], a=[4, 2.5]).ranking
    assert [entry[:3] for entry in ranking] == [("b", 1.5, 2.5), ("a", 1.5, 3.25), ("c", 3, 1)]
    assert ranking[2].deviation == pytest.approx(2**0.5)
    assert [entry.solved for entry in ranking] == [2, 2, 1]


def test_margins_within_the_precision_share_a_rank():
    ranking = comparison(a=[2.0], b=[1.9995], c=[1.99], d=[0], e=[0]).ranking
    assert [entry.rating for entry in ranking] == [1, 1, 3, 4, 4]


def test_a_margin_that_never_fails_wins_but_is_capped_in_the_mean():
    study = comparison(a=[1024, 2], b=[50, 2])
    assert [entry[:3] for entry in study.ranking] == [("a", 1, 6), ("b", 1.5, 6)]
    assert "(2 here) enter the mean as 10" in str(study)


def test_only_covered_problems_with_uncertainty_are_rated():
    study = comparison(a=[..., None], b=[3, None])
    assert study.ranking == (("b", 1, 3, None, 2), ("a", None, None, None, 1))


def test_proved_needs_every_problem():
    assert comparison(a=[0, 2], b=[2, 0]).proved
    assert not comparison(a=[0, 2], b=[0, 2]).proved
    assert not Comparison(("uncovered",), (), 5e-4).proved


def test_printed_figures_still_hold_and_names_stay_text():
    row = Row("<b>\x1b[2J", "auto", "proved", None, 1.0000001, 1.9999999, 3, 0.5)
    single = Comparison((row.problem,), (row,), 5e-4)
    assert str(single).split()[-5:-2] == ["-", "1.00001", "1.99999"]
    assert "\x1b" not in str(single)
    assert "&lt;b&gt;" in single._repr_html_()
