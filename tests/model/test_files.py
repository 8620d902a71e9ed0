"""Model files as editors save them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpfit._errors import JumpfitError, ModelError
from jumpfit._model.model import Model

TEXT = """\
name = "Café – l’épidémie “A”"  # It's a “comment”
[species]
S = 99
[parameters]
"é" = -0.5
[reactions]
decay = "S -> 0 @ 1 - é"
"""
MODEL = Model(
    name="Café – l’épidémie “A”",
    species={"S": 99},
    parameters={"é": -0.5},
    reactions={"decay": "S -> 0 @ 1 - é"},
)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "model.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Model.load(path)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(load, encoding, line_end):
    assert load(TEXT.replace("\n", line_end).encode(encoding)) == MODEL


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"S -> 0 @ 1 - é"', "“S → ∅ @ 1 – é”"),
        ('"S -> 0 @ 1 - é"', "‘S ⟶ 0 @ 1 − é’"),
        ('"S -> 0 @ 1 - é"', '"S —> 0 @ 1 - é”'),
        ('"S -> 0 @ 1 - é"', '"""\nS -> 0\n  @ 1 - é"""'),
        ("-0.5", "−0.5"),
        ('"é" =', "é\u00a0="),
    ],
)
def test_typography(load, old, new):
    assert load(TEXT.replace(old, new)) == MODEL


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("= 99", "= Poisson(3)"), r"line 3 is not valid TOML.*in quotes.*\n +S = Poi"),
        (TEXT.replace("S = 99", "S = 99\nS = 1"), "line 4 .*given twice"),
        (TEXT.replace("1 - é", "k"), r"\[reactions\] decay: unknown name 'k'"),
        (TEXT + "[observation]\ny = 'S'", "Did you mean 'observations'"),
        ("self = 1", "unknown section or key 'self'"),
        ("sbml = 1", "must be given as a path"),
        ("sbml = 'none.xml'", "none.xml: there is no such file"),
        ("", "no species"),
        ("time,cases\n1,2\n", "Is this the data"),
        ("<?xml version='1.0'?>", "suffix .xml"),
        (b"\x81\x8d\xff", "not text"),
        ("#" * 2_000_001, "limit of 2 MB"),
        ("a = " + "[" * 100_000, "nested too deeply"),
        ("a." * 500_000 + "a = 1", "nested too deeply"),
        ('"a".' * 400_000 + "a = 1", "nested too deeply"),
        ("a = " + "9" * 100_000, "not valid TOML"),
        ("a = " + '\\"' * 500_000, "not valid TOML"),
        ("a = " + "“" * 500_000, "not valid TOML"),
    ],
    ids=lambda value: ascii(value[-16:]),
)
def test_the_message_names_the_file(load, content, message):
    with pytest.raises(ModelError, match=f"model.toml: .*{message}"):
        load(content)


def test_paths(tmp_path):
    (tmp_path / "model.toml").touch()
    with pytest.raises(ModelError, match=r"no such file. Did you mean 'model.toml'"):
        Model.load(tmp_path / "modle.toml")
    with pytest.raises(ModelError, match="it is a folder"):
        Model.load(tmp_path)
    with pytest.raises(ModelError, match="given as a path"):
        Model.load(TEXT)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, len(TEXT.encode())),
    st.integers(0, 6),
    st.binary(max_size=4) | st.text("\"'“”[]{}=.,#\n\\ a1-", max_size=4).map(str.encode),
)
def test_a_damaged_file_gives_a_model_or_a_clear_error(tmp_path_factory, start, cut, insert):
    path, content = tmp_path_factory.getbasetemp() / "damaged.toml", TEXT.encode()
    path.write_bytes(content[:start] + insert + content[start + cut :])
    try:
        model = Model.load(path)
    except JumpfitError:
        return
    path.write_text(model.to_toml(), encoding="utf-8")
    assert Model.load(path) == model
