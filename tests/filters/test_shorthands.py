"""Stages, delays and bursts, against closed forms and against models written out by hand."""

import json

import numpy as np
import pytest
from known import distances, errors_off, files
from scipy import stats

import jumpfit as jf
from jumpfit._kernel import network as networks
from jumpfit._model.conversion import convert


def exact(model, table):
    return jf.log_likelihood(model, table, filter="exact")


def estimates(model, table, filter):
    return jf.log_likelihood(model, table, filter=filter, state_particles=32, repeats=4000, seed=1)


def random_pair(rng):
    """A model with groups and stages, and the same with neither."""
    groups, stages = int(rng.integers(1, 3)), int(rng.integers(1, 4))
    mixing, mean, death = rng.random((groups, groups)).round(2), rng.uniform(1, 3), rng.random() / 4
    first = [2, 1][:groups]
    brief = jf.Model(
        start=0,
        dimensions={"g": groups},
        species={"S[g]": 2, "I[g]": first},
        parameters={"c[g, g]": mixing},
        reactions={
            "infect[a in g]": "S[a] -> I[a] @ sum(c[a, b] * I[b] for b in g)",
            "recover[a in g]": f"I[a] -> 0 @ Erlang(stages={stages}, mean={mean})",
            "die[a in g]": f"I[a] -> 0 @ {death}",
        },
        observations={
            "y": "Binomial(sum(count(recover)) + count(die[1]), 0.6)",
            "z": "Poisson(I[1] + 1)",
        },
    )
    chains = [[f"I{a}_{k}" for k in range(stages)] for a in range(groups)]
    species, reactions = {}, {}
    for a, chain in enumerate(chains):
        species |= {f"S{a}": 2, **dict.fromkeys(chain, 0), chain[0]: first[a]}
        force = " + ".join(f"{mixing[a, b]} * {x}" for b, each in enumerate(chains) for x in each)
        reactions[f"infect{a}"] = f"S{a} -> {chain[0]} @ {force}"
        for x, after in zip(chain, [*chain[1:], "0"], strict=True):
            reactions |= {
                f"on_{x}": f"{x} -> {after} @ {stages / mean}",
                f"die_{x}": f"{x} -> 0 @ {death}",
            }
    counted = [f"on_{chain[-1]}" for chain in chains] + [f"die_{x}" for x in chains[0]]
    observations = {
        "y": f"Binomial({' + '.join(f'count({name})' for name in counted)}, 0.6)",
        "z": f"Poisson({' + '.join(chains[0])} + 1)",
    }
    return brief, jf.Model(start=0, species=species, reactions=reactions, observations=observations)


ROWS = {"time": [1, 2], "y": [1, 1], "z": [3, 1]}


@pytest.mark.parametrize("seed", range(6))
def test_random_models_have_the_likelihood_of_those_written_out_by_hand(seed):
    brief, by_hand = random_pair(np.random.default_rng(seed))
    assert exact(brief, ROWS) == pytest.approx(exact(by_hand, ROWS), abs=1e-8)


def test_and_so_do_their_stepped_forms_and_their_sbml(tmp_path):
    brief, by_hand = random_pair(np.random.default_rng(0))
    (tmp_path / "brief.toml").write_text(brief.to_toml())
    convert(tmp_path / "brief.toml", tmp_path / "brief.xml")
    assert exact(tmp_path / "brief.xml", ROWS) == pytest.approx(exact(by_hand, ROWS), abs=1e-8)
    ratios = [
        np.exp(estimates(jf.Model(**model.to_dict(), step=0.5), ROWS, filter))
        for model, filter in ((brief, "twisted"), (by_hand, "bootstrap"))
    ]
    assert stats.ttest_ind(*ratios, equal_var=False).pvalue > 1e-3


def staged(reactions, count=3, **sections):
    wait = {"onset": "E -> I @ Erlang(stages=3, mean=2)"}
    return jf.Model(start=0, species={"E": count, "I": 0}, reactions=wait | reactions, **sections)


def test_the_wait_is_erlang_and_a_catalyst_stays_in_its_stage():
    model = staged({"shed": "E -> E + I @ 5"}, 10, observations={"y": "count(onset)"})
    truth = stats.binom.logpmf(4, 10, stats.gamma.cdf(1.5, 3, scale=2 / 3))
    runs = estimates(model, {"time": [1.5], "y": [4]}, "bootstrap")
    assert abs(errors_off(runs, truth, worst_error=0.02)) < 4


@pytest.mark.parametrize(
    "reaction",
    [
        "2 E -> 0 @ 0.3",
        "2 E -> E @ 0.3",
        "3 E -> E @ 0.2",
        "E -> 0 @ hazard(1)",
        "2 E -> 0 @ hazard(E)",
    ],
)
def test_another_reaction_has_its_own_hazard_whatever_the_stages(reaction):
    """The wait leads back to E, so its stages are stirred and its total is not."""
    sections = {"start": 0, "species": {"E": 5}, "observations": {"y": "E"}}
    stirred = {"stir": "E -> E @ Erlang(stages=3, mean=1)", "other": reaction}
    one, other = (jf.Model(**sections, reactions=r) for r in (stirred, {"other": reaction}))
    table = {"time": [0.5, 1], "y": [3, 1]}
    assert exact(one, table) == pytest.approx(exact(other, table), abs=1e-8)


def test_interventions_on_a_staged_species_and_what_is_reported():
    changes = {1: "E + 4", 2: "Binomial(E, 1)", 3: 0, 4: 2}
    rules = {f"at {t}": {"at": [t * 1e-9], "set": {"E": new}} for t, new in changes.items()}
    paths = jf.simulate(staged({}, interventions=rules), np.arange(5) * 1e-9, seed=1)
    assert paths["E"].values.tolist() == [[3, 7, 7, 0, 2]] and paths["E"].dtype == np.int64
    assert set(paths) == {"observed", "E", "I"}


DELAYED = {
    "start": 0,
    "species": {"X": 6},
    "parameters": {"w": 0.5},
    "reactions": {"leave": "X -> 0 @ 0.4"},
    "observations": {"y": "Poisson(0.1 + delayed(leave, [0.2, w, 0.8 - w]))"},
}
LATE = {"time": [1, 2, 3, 4], "y": [0, np.nan, 3, 1]}


def by_enumeration():
    """Leaving times are independent, so the rows' counts are multinomial, with a step or not."""
    chances, total = -np.diff(np.exp(-0.4 * np.arange(5)), append=0), 0
    for counts in (c for c in np.ndindex(7, 7, 7, 7) if sum(c) <= 6):
        means = 0.1 + np.convolve(counts, [0.2, 0.5, 0.3])[:4]
        chance = stats.multinomial.pmf([*counts, 6 - sum(counts)], 6, chances)
        total += chance * np.nanprod(stats.poisson.pmf(LATE["y"], means))
    return np.log(total)


@pytest.mark.parametrize(
    ("step", "filter"),
    [(None, name) for name in ("bootstrap", "guided", "guided-ratio", "guided-lna", "twisted")]
    + [(0.5, "bootstrap"), (0.5, "twisted")],
)
def test_a_delay_under_each_filter(step, filter):
    runs = estimates(jf.Model(**DELAYED, step=step), LATE, filter)
    assert abs(errors_off(runs, by_enumeration(), worst_error=0.01)) < 4


def test_a_delay_under_the_exact_filter():
    assert exact(jf.Model(**DELAYED), LATE) == pytest.approx(by_enumeration(), abs=1e-7)


def test_a_delay_carries_over_into_an_update_and_a_forecast():
    both = {"now": "count(leave)", "late": "delayed(leave, [0, 0, 1])"}
    model = jf.Model(**DELAYED | {"parameters": {"w": "Beta(2, 2)"}, "observations": both})
    fit = jf.fit(model, {"time": [1, 2], "now": [2, 1], "late": [0, 0]}, seed=1)
    fit = fit.update({"time": [3], "now": [3], "late": [2]}, seed=1)
    assert (fit.forecast([4, 5], runs=9, seed=1)["observed"].sel(column="late") == [1, 3]).all()
    with pytest.raises(jf.DataError, match=r"evenly spaced.* 5 is 2 after 3"):
        fit.forecast([5, 7])
    with pytest.raises(jf.DataError, match=r"row 3: delayed.* Add 3"):
        jf.fit(model, {"time": [1, 2, 4], "now": [0] * 3, "late": [0] * 3})


@pytest.mark.parametrize("kernel", ["jumps", "varying", "steps", "looped steps"])
@pytest.mark.parametrize(
    ("burst", "total"),
    [
        ("Geometric(mean=b)", lambda m, n: stats.nbinom.pmf(m, n, 1 / 4)),
        ("NegativeBinomial(mean=b, size=0.5)", lambda m, n: stats.nbinom.pmf(m, n / 2, 1 / 7)),
        ("Poisson(b)", lambda m, n: stats.poisson.pmf(m, 3 * n)),
        ("b", lambda m, n: m == 3 * n),
    ],
    ids=["geometric", "negative binomial", "poisson", "whole"],
)
def test_bursts_make_a_compound_poisson_count(burst, total, kernel, monkeypatch):
    monkeypatch.setattr(networks, "_MOST_UNROLLED_DRAWS", 0 if kernel == "looped steps" else 9)
    model = jf.Model(
        name=kernel,
        start=0,
        step=0.5 if "steps" in kernel else None,
        species={"M": 0},
        parameters={"b": 3},
        reactions={"burst": f"0 -> {burst} M @ {'4 * t' if kernel == 'varying' else 2}"},
        observations={"m": "M"},
    )
    firings = np.arange(1, 40)
    truth = np.log(stats.poisson.pmf(firings, 2) @ total(6, firings))
    for filter in ("auto", "twisted")[: 1 if kernel == "looped steps" else 2]:
        assert abs(errors_off(estimates(model, {"time": [1], "m": [6]}, filter), truth)) < 4


@pytest.mark.parametrize("filter", ["bootstrap", "twisted"])
def test_a_firing_that_is_seen_makes_its_burst(filter):
    model = jf.Model(
        start=0,
        species={"M": 0},
        reactions={"burst": "0 -> Poisson(3) M @ 2"},
        observations={"seen": "events(burst)", "m": "Poisson(M + 1)"},
    )
    table = {"time": [0.5, 1, 2], "seen": [1, 1, 0], "m": [np.nan, np.nan, 8]}
    made = np.arange(60)
    truth = np.log(4 * stats.poisson.pmf(made, 6) @ stats.poisson.pmf(8, made + 1)) - 4
    assert abs(errors_off(estimates(model, table, filter), truth)) < 4


@pytest.mark.parametrize(
    ("reactions", "sections", "message"),
    [
        ({"r": "E + I -> 0 @ Erlang(2, mean=1)"}, {}, "a single reactant"),
        ({"r": "E -> 0 @ Erlang(2, mean=1)"}, {}, "already has an Erlang wait, in 'onset'"),
        ({"r": "I -> 0 @ Erlang(2.5, mean=1)"}, {}, "stages must be a fixed whole number"),
        ({"r": "I -> 0 @ Erlang(2, 1)"}, {}, "needs a keyword"),
        ({"r": "I -> 0 @ Erlang(2, mean=0)"}, {}, "the mean, 0, must be above 0"),
        ({"r": "I -> 0 @ 2 * Erlang(2, mean=1)"}, {}, "must be all that follows"),
        ({"r": "E -> 0 @ 2 * E"}, {}, "would count E twice"),
        ({"r": "E -> 0 @ 1"}, {"observations": {"y": "events(r)"}}, "several stages"),
        ({}, {"interventions": {"c": {"at": [1], "set": {"E": "round(E / 2)"}}}}, "E has stages"),
        ({}, {"observations": {"y": "delayed(onset, 0.5)"}}, "a list of weights"),
        ({"r": "0 -> I @ delayed(onset, [1])"}, {}, "can only be observed"),
        ({"r": "Poisson(2) I -> 0 @ 1"}, {}, "Only a product"),
        ({"r": "0 -> Geometric(2) I @ 1"}, {}, "needs a keyword"),
        ({"r": "0 -> NegativeBinomial(2, 1) I @ 1"}, {}, "needs a keyword"),
        ({"r": "0 -> NegativeBinomial(mean=2, size=0) I @ 1"}, {}, "size, 0, must be above 0"),
        ({"r": "0 -> NegativeBinomial(mean=2, size=1 - t) I @ 9"}, {}, "2 and a size of -"),
        ({"r": "0 -> Poisson(-1) I @ 1"}, {}, "must be a mean from 0"),
        ({"r": "0 -> b I @ 1"}, {"parameters": {"b": 2.5}}, "b must be a whole number"),
        ({"r": "0 -> b I @ 1"}, {"parameters": {"b": "Gamma(2, rate=1)"}}, "DiscreteUniform"),
        ({"r": "0 -> Poisson(1 - t) I @ 9"}, {}, "r: the burst of I has a mean of -"),
    ],
)
def test_mistakes_are_named(reactions, sections, message):
    with pytest.raises(jf.ModelError, match=message):
        jf.simulate(staged(reactions, **sections), [1, 2, 3], seed=1)


def test_what_cannot_take_a_burst_says_so(tmp_path):
    model = staged({"r": "0 -> Geometric(mean=2) E @ 1"}, observations={"y": "I"})
    for filter in ("guided", "guided-lna", "exact"):
        with pytest.raises(jf.JumpfitError, match=r"a burst.* auto, bootstrap, alive, twisted"):
            jf.log_likelihood(model, {"time": [1], "y": [1]}, filter=filter)
    (tmp_path / "model.toml").write_text(model.to_toml())
    with pytest.raises(jf.ModelError, match=r"\[reactions\] r: core SBML has no bursts"):
        convert(tmp_path / "model.toml", tmp_path / "model.xml")


@pytest.mark.parametrize("case", ["ages", "flu-admissions"])
def test_known_likelihoods(shared, case):
    known = json.loads((shared / "cases" / case / "answer.json").read_text())[case]
    options = {"state_particles": 512, "repeats": 60, "seed": 1}
    runs = jf.log_likelihood(*files(case, shared / "cases"), known["at"], **options)
    assert abs(errors_off(runs, known["log_likelihood"], known["log_likelihood_se"], 0.2)) < 4


def test_the_posterior_of_influenza_admissions(shared):
    case = "flu-admissions"
    known = json.loads((shared / "cases" / case / "answer.json").read_text())[case]
    fit = jf.fit(*files(case, shared / "cases"), seed=1)
    assert distances(fit, known | {"scale": "log"}).max() < 4
