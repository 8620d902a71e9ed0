from dataclasses import replace

import pandas as pd
import pytest

import jumpfit as jf

MARKUP = "</title><script>document.title='run'</script><img src=x.png>{{ 7 * 7 }}"


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def odd_fit():
    """Dates, series and a covariate, with markup, formulas or great length in every name."""
    column, long = "=SUM(1) <b>$x_^$</b>", "a_very_long_name" * 6
    model = jf.Model(
        name=MARKUP,
        series="<i>herd</i>",
        species={"X": "Poisson(5)"},
        parameters={long: "Gamma(4, rate=2)", "leaving": 0.4},
        reactions={"<u>arrive</u>": f"0 -> X @ {long} * (1 + rain)", "leave": "X -> 0 @ leaving"},
        observations={column: "Poisson(X + 0.5)"},
        covariates={"rain": "linear"},
    )
    table = pd.DataFrame(
        {
            "<i>herd</i>": ["=1+1"] * 4 + ['"><script>x</script>'] * 4,
            "date": [*pd.date_range("2024-03-01", periods=4)] * 2,
            column: [5, 7, None, 6, 4, 3, 6, 8],
            "rain": [0, None, 0.125, 1, 0.5, 0, None, None],
        }
    )
    return jf.fit(model, table, seed=3, tolerance=0.1)


@pytest.fixture(scope="session")
def odd_report(odd_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "odd.html"
    inference = replace(odd_fit.inference, warnings=(f"A warning about {MARKUP}",))
    replace(odd_fit, inference=inference).report(path)
    return path
