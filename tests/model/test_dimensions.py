"""Dimensions: a model means its entries written out, and mistakes point at the user's own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jumpfit as jf
from jumpfit._model.files import write_toml
from jumpfit._model.language.expressions import compute

AGES = ["child", "adult", "old"]
CONTACT = [[9, 2, 1], [3, 5, 1.5], [0.5, 4, 2]]
FORCE = "sum(contact[a, b] * I[b] / N[b] for b in age)"
SIR = {
    "start": 0,
    "dimensions": {"age": AGES},
    "species": {"I[age]": [2, 5, 0], "S[a in age]": "N[a] - I[a]"},
    "parameters": {
        "N[age]": [200, 600, 150],
        "contact[age, age]": CONTACT,
        "rho[age]": "Beta(2, 2)",
        "beta": "LogNormal(-3, 1)",
    },
    "reactions": {
        "infection[a in age]": f"S[a] -> I[a] @ beta * {FORCE}",
        "recovery[a in age]": "I[a] -> 0 @ 0.25",
        "ageing[a in age]": "S[a] -> S[a + 1] @ 1 / 7300",
    },
    "observations": {
        "cases[a in age]": "Poisson(rho[a] * count(infection[a]))",
        "deaths": "Poisson(0.01 * count(recovery['old']))",
    },
}


def sir(**changes):
    merged = {key: SIR.get(key, {}) | value for key, value in changes.items()}
    return jf.Model(**SIR | merged)


def contact_of(model):
    return [[model.fixed[f"contact[{a}, {b}]"] for b in AGES] for a in AGES]


def test_entries_are_written_out_with_the_last_index_fastest():
    model = sir(reactions={"move[p in age, q in age if p != q]": "I[p] -> I[q] @ 1"})
    moves = [r.name for r in model.reactions if r.name.startswith("move")]
    assert moves[:3] == ["move[child, adult]", "move[child, old]", "move[adult, child]"]
    assert list(model.priors) == ["rho[child]", "rho[adult]", "rho[old]", "beta"]
    assert model.columns == ("cases[child]", "cases[adult]", "cases[old]", "deaths")
    assert contact_of(model) == CONTACT


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum(N)", 950),
        ("sum(N * N) / sum(N)", (200**2 + 600**2 + 150**2) / 950),
        ("sum(contact)", 28),
        ("sum(N[b] for b in age if b != 'adult')", 350),
        ("sum(N[b] for b in age if b > 'old')", 0),
        ("sum(contact[a, b] for a in age for b in age if a < b)", 4.5),
        ("sum(contact[a, b] for a in age, b in age if a == b)", 16),
        ("sum(b * N[b] for b in age)", 200 + 1200 + 450),
        ("sum(where(b == 1, 0, N[b - 1]) for b in age)", 800),
        ("contact[old, 'adult']", 4),
    ],
)
def test_sums_and_labels(text, value):
    model = sir(derived={"x": text})
    assert compute(model.derived["x"], model.fixed) == pytest.approx(value)


def test_a_shift_past_an_end_leaves_a_reaction_out_and_it_never_fires():
    model = sir(derived={"aged": "sum(count(ageing))", "last": "count(ageing[old])"})
    assert model.left_out == ("ageing[old]",) and "Left out" in model.describe()
    assert model.derived["aged"].names == {"count(ageing[child])", "count(ageing[adult])"}
    assert not model.derived["last"].names


def test_numbered_labels_and_a_ring():
    model = jf.Model(
        dimensions={"patch": 4},
        species={"X[1]": 7, "X[p in patch if p > 1]": "10 * p"},
        reactions={"hop[p in patch]": "X[p] -> X[p % 4 + 1] @ 1"},
    )
    assert model.reactions[-1].change == {"X[4]": -1, "X[1]": 1}
    assert jf.simulate(model, [0], seed=1)["X"].sel(patch=[1, 3]).values.tolist() == [[[7, 30]]]


def test_interventions_processes_and_covariates_take_indices():
    model = sir(
        covariates={"rain[age]": "step"},
        processes={"drift[a in age]": "RandomWalk(start=a, sd=0, every=1)"},
        interventions={
            "jab[a in age if a != 'child']": {"at": ["a"], "set": {"S[a]": "rain[a]"}},
            "clear": {"when": "t >= 0", "set": {"I[b in age]": 0}},
        },
    )
    rain = {"time": [0] * 3, "age": AGES[::-1], "rain": [3, 2, 1]}
    paths = jf.simulate(model, [1, 2, 3], covariates=rain, params={"beta": 0}, seed=1).isel(run=0)
    assert paths["S"].sel(time=2, age="adult") == 2 and paths["S"].sel(time=2, age="old") > 100
    assert paths["S"].sel(time=3, age="old") == 3
    assert not paths["I"].any() and paths["drift"][-1].values.tolist() == [1, 2, 3]


def test_it_is_shown_and_saved_as_it_was_written(tmp_path):
    model = sir(
        derived={"total": "sum(S) + sum(I)"}, reactions={"birth": "0 -> S[child] @ total / 9"}
    )
    text = model.describe()
    assert "beta * sum(contact[a, b] * I[b] / N[b] for b in age) * S[a]" in text
    assert "total / 9" in text and "I[adult]" not in text
    (tmp_path / "again.toml").write_text(model.to_toml())
    assert jf.Model.load(tmp_path / "again.toml") == model
    assert '"S[a in age]" = "N[a] - I[a]"' in model.to_toml()


def test_without_dimensions_no_word_is_reserved_and_brackets_are_part_of_a_name():
    model = jf.Model(
        species={"sum": 3, "delayed": 1, "for": 2, "in": 0},
        parameters={"Erlang": 1, "Geometric": 2, "age": 3},
        reactions={"r[age]": "sum + for -> 2 in @ Erlang * Geometric * delayed"},
        observations={"x[age]": "sum"},
    )
    assert (model.reactions[0].name, model.columns) == ("r[age]", ("x[age]",))


FRAME = pd.DataFrame(CONTACT, AGES, AGES).iloc[::-1, [1, 2, 0]]


@pytest.mark.parametrize(
    "value",
    [
        np.array(CONTACT),
        pd.DataFrame(CONTACT),
        FRAME,
        FRAME.T.to_dict(),
        xr.DataArray(FRAME, dims=["from", "to"]),
    ],
    ids=["array", "plain frame", "labelled frame", "mapping", "xarray"],
)
def test_a_matrix_in_python(value):
    assert contact_of(sir(parameters={"contact[age, age]": value})) == CONTACT


def from_file(folder, name, content, key="contact[age, age]"):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    sections = sir().to_dict()
    sections["parameters"][key] = {"file": name}
    (folder / "model.toml").write_text(write_toml(sections))
    return jf.Model.load(folder / "model.toml")


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index_label="age").upper(),
        FRAME.to_csv(index_label=False, quoting=2, sep=" "),
        FRAME.to_csv(sep=";", decimal=",", lineterminator="\r\n").encode("utf-8-sig"),
        FRAME.to_csv(sep="\t").encode("utf-16"),
        "Contacts a day\n# a survey\n\n" + FRAME.to_csv().replace(",", " , ") + "\nSource: none\n",
        FRAME.stack().to_csv(),
        FRAME.stack().rename_axis(["from", "to"]).reset_index().to_csv(),
    ],
    ids=["pandas", "capitals", "R", "semicolons", "utf-16", "titled", "long", "long, numbered"],
)
def test_a_matrix_file_as_people_save_it(tmp_path, content):
    assert contact_of(from_file(tmp_path, "contact.csv", content)) == CONTACT


def test_a_matrix_in_a_workbook_is_saved_with_the_model(tmp_path):
    with pd.ExcelWriter(tmp_path / "contact.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="Matrix", startrow=2, startcol=1)
    model = from_file(tmp_path, "contact.xlsx", None)
    assert model.to_dict()["parameters"]["contact[age, age]"] == CONTACT


@pytest.mark.parametrize(
    "content",
    [
        "age,size\nold,150\nchild,200\nadult,600\n",
        "old,150\nchild,200\nadult,600",
        ",0\nold,150\nchild,200\nadult,600\n",
        "child,adult,old\n200,600,150\n",
        '"","age","n"\n"1","old",150\n"2","child",200\n"3","adult",600\n',
    ],
)
def test_a_vector_file(tmp_path, content):
    model = from_file(tmp_path, "sizes.csv", content, "N[age]")
    assert [model.fixed[f"N[{age}]"] for age in AGES] == [200, 600, 150]


@pytest.mark.parametrize("corner", ["", "patch", "1"])
def test_a_matrix_file_with_numbered_labels(tmp_path, corner):
    (tmp_path / "m.csv").write_text(f"{corner},2,1\n1,2,1\n2,4,3\n")
    model = jf.Model(
        dimensions={"patch": 2},
        species={"X": 1},
        parameters={"m[patch, patch]": {"file": tmp_path / "m.csv"}},
        reactions={"r": "X -> 0 @ sum(m)"},
    )
    assert list(model.fixed.values()) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FRAME.rename(index={"old": "olds"}).to_csv(), "line 2: 'olds' is not a label of age"),
        (FRAME.rename(columns={"old": "teen"}).to_csv(), "line 1: 'teen' is not a label of age"),
        (FRAME.rename(index={"old": "child"}).to_csv(), r"line 4: \[child\] is given twice"),
        (FRAME.iloc[:2].to_csv(), "no row for age 'child'"),
        (FRAME.iloc[:, :2].to_csv(), "no column for age 'child'"),
        (FRAME.to_csv().replace("1.5", ""), r"value for \[adult, old\] is missing"),
        (FRAME.to_csv().replace("1.5", "SECRET"), r"value for \[adult, old\] is not a finite"),
        (FRAME.to_csv(index=False, header=False), "the labels"),
        ("user,password\nroot,SECRET\n", "lacks the labels of age"),
        (b"SECRET\0\1\2", "neither text nor a workbook"),
        (None, "no such file"),
    ],
)
def test_a_wrong_file_is_explained_and_not_shown(tmp_path, content, message):
    with pytest.raises(
        jf.ModelError, match=rf"contact\[age, age\]: .*contact.csv.*{message}"
    ) as error:
        from_file(tmp_path, "contact.csv", content)
    assert "SECRET" not in str(error.value)


def test_only_tables_are_read(tmp_path):
    with pytest.raises(jf.ModelError, match="reads only tables"):
        from_file(tmp_path, "key.pem", FRAME.to_csv())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dimensions": {"sex": ["f", "f "]}}, "sex: the label 'f' is given twice"),
        ({"dimensions": {"sex": 0}}, "sex: .* from 1 to"),
        ({"dimensions": {"beta": 2}}, r"beta: 'beta' is also in \[dimensions\]"),
        ({"species": {"R[ages]": 0}}, r"R\[ages\]: .*Did you mean 'age'"),
        ({"species": {"I[child]": 1}}, r"I\[child\] is also given by \[species\] I\[age\]"),
        ({"species": {"I[age]": [1, 2]}}, r"I\[age\]: it has 2 values, but age has 3 labels"),
        ({"species": {"I[age]": [1, -2, 0]}}, r"I\[adult\]: the count is -2"),
        ({"parameters": {"contact[age, age]": [[1] * 3, [1], [1] * 3]}}, "at age adult: it has 1"),
        ({"parameters": {"N[age]": pd.Series([1, 2], ["old", "teen"])}}, "'teen' is not a label"),
        ({"derived": {"x": "I"}}, r"x: 'I' has a value for each label of age.* sum\(I\)"),
        ({"derived": {"x": "count(recovery)"}}, r"sum\(count\(recovery\)\)"),
        ({"derived": {"x": "I['teen']"}}, "x: 'teen' is not a label of age"),
        ({"derived": {"x": "I[a]"}}, r"write \[a in age\] in the key"),
        ({"derived": {"x": "beta[child]"}}, "'beta' has no dimensions"),
        ({"derived": {"x": "sum(beta)"}}, "no bare name with dimensions"),
        ({"derived": {"x": "sum(I[b] for b in age if I[b] > 0)"}}, "may use only other indices"),
        (
            {"derived": {"x[a in age]": "I[a + 1]"}},
            r"x\[a in age\], for x\[old\]: .*passes the end",
        ),
        ({"derived": {"x[beta in age]": "beta * I[beta]"}}, "both an index and a value"),
        ({"dimensions": {"p": 3}, "derived": {"x[k in p]": "I[k]"}}, "'k' goes over p, but"),
        ({"reactions": {"r[a in age]": "I[a] -> 0 @ N[a] - 200"}}, r"for r\[old\]: the rate"),
        ({"dimensions": {"p": 999}, "derived": {"x[i in p, j in p]": 1}}, "998,001 entries"),
        ({"dimensions": {"p": 999}, "derived": {"x[p]": "sum(1 for q in p)"}}, "100,000 terms"),
    ],
)
def test_mistakes_name_the_entry_and_the_label(changes, message):
    with pytest.raises(jf.ModelError, match=message):
        sir(**changes)


def test_params_take_a_members_name_or_a_list():
    given = {"rho": [0.1, 0.2, 0.3], "rho[old]": 0.9, "contact[child,old]": 7, "N": 50}
    paths = jf.simulate(sir(), [0], params=given, seed=1).isel(run=0)
    assert paths["rho"].values.tolist() == [0.1, 0.2, 0.9]
    assert paths["contact"].sel(age="child", age_2="old") == 7
    with pytest.raises(jf.ModelError, match="params: rho: it has 2 values"):
        jf.simulate(sir(), [0], params={"rho": [0.1, 0.2]})


def test_the_zeros_of_a_sparse_matrix_are_left_out_and_so_cannot_be_overridden():
    model = jf.Model(
        dimensions={"patch": 20},
        species={"X[patch]": 1},
        parameters={"link[patch, patch]": np.eye(20, k=1)},
        reactions={"r[p in patch]": "0 -> X[p] @ sum(link[p, q] * X[q] for q in patch)"},
    )
    assert model.reactions[0].rate.names == {"link[1, 2]", "X[2]"}
    with pytest.raises(jf.ModelError, match=r"link\[1, 1\] cannot be changed"):
        jf.simulate(model, [0], params={"link": np.eye(20)})
