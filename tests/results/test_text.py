from dataclasses import replace
from pathlib import Path

import pytest

import jumpfit as jf
from jumpfit._results.text import rounded, with_error

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.00091437, 4.4e-6, "0.000914"),
        (1.37512, 0.0097, "1.38"),
        (12345.6, 230, "12300"),
        (-0.0001, 0.02, "0.00"),
        (1.23456e-12, 3e-15, "1.235e-12"),
        (1.23456e12, 3e9, "1.235e+12"),
        (2.5, 0, "2.5"),
        (float("inf"), float("nan"), "inf"),
    ],
)
def test_a_figure_ends_where_its_error_begins(value, error, text):
    assert rounded(value, error) == text


def test_an_error_is_given_to_two_digits():
    assert with_error(-62.83657, 0.01698) == "-62.837 ± 0.017"


def test_a_fit_says_what_it_is_and_names_stay_text():
    fit = jf.load(FIXTURES / "herds-particles-format-1.nc")
    model = jf.Model(**fit.model.to_dict() | {"name": "<script>\x1b[2J"})
    fit = replace(fit, model=model, inference=replace(fit.inference, warnings=("Mind <b>.",)))
    facts = [
        "7 rows in 2 series",
        "from 2024-03-02 to 2024-03-08",
        "guided filter with 32 state particles",
        "seed 1",
        "Log evidence",
        "level",
    ]
    for fact in facts:
        assert fact in " ".join(str(fit).split()) and fact in fit._repr_html_()
    assert "column 'date'" in str(fit) and "Warning: Mind <b>." in str(fit)
    assert "\x1b" not in str(fit)
    assert "<script>" not in fit._repr_html_() and "Mind &lt;b&gt;." in fit._repr_html_()
