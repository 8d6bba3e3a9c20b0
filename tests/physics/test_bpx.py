"""A BPX file is data: none of it is run, and what is unusable is refused before PyBaMM sees it."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optcharge as oc
from optcharge.cells.evidence import Physics
from optcharge.physics.bpx_file import checked_bpx
from optcharge.physics.expressions import reprinted
from optcharge.physics.parameters import parameter_values

ENTROPIC = "Entropic change coefficient [V.K-1]"
MATH = {"exp": math.exp, "tanh": math.tanh, "cosh": math.cosh}


def bpx(anode, **sections):
    """Only as much of a file as our own checks look at."""
    parameters = {"Negative electrode": anode} | sections.pop("parameters", {})
    return json.dumps(
        {"Header": {"BPX": "1.0.0", "Model": "DFN"}, "Parameterisation": parameters} | sections
    )


@pytest.fixture
def no_library(monkeypatch):
    monkeypatch.setattr(
        "optcharge.physics.parameters.import_pybamm", lambda: pytest.fail("PyBaMM was loaded")
    )


BAD_EXPRESSIONS = {
    "a call": ("exit(42)", "uses 'exit'"),
    "an attribute": ("x.real", "uses 'x.real'"),
    "a second statement": ("x\nimport os", "uses 'import'"),
    "a tower": ("9**9**9**9", "overflows"),
    "a tower beside x": ("x + 0 * 9**9**9", "overflows"),
    "a product": ("1e200 * 1e200 * x", "overflows"),
    "a function": ("exp(1000) * x", "overflows"),
    "infinity": ("1e999", "overflows"),
    "a long integer": ("9" * 400, "overflows"),
    "a complex root": ("(-8) ** 0.5", "real number"),
    "zero": ("x / (1 - 1)", "divides by zero"),
    "floor division": ("x // 2", "plain arithmetic"),
    "a bare function": ("exp", "plain arithmetic"),
    "no argument": ("exp()", "plain arithmetic"),
    "unpacking": ("exp(*x)", "plain arithmetic"),
    "a call of x": ("x(2)", "plain arithmetic"),
    "nothing": ("", "isn't an expression"),
    "a minus sign": ("1 \u2212 x", "Unicode minus"),
    "a wide x": ("\uff58", "U+FF58"),
    "length": ("x+" * 6000 + "x", "10,000 characters"),
    "a long sum": ("x+" * 4000 + "x", "100 operations"),
    "signs": ("-" * 9000 + "x", "100 operations"),
    "brackets": ("(" * 4000 + "x" + ")" * 4000, "parentheses"),
}


@pytest.mark.parametrize(("text", "words"), BAD_EXPRESSIONS.values(), ids=BAD_EXPRESSIONS)
def test_a_bad_expression_is_refused_with_its_key(run, no_library, text, words):
    Path("bad.json").write_text(bpx({"OCP [V]": text}))
    outcome = run("derive", "bad.json", "--out", "cell.toml", "--json")
    assert outcome.exit_code == 2
    assert outcome.data["file"] == "bad.json"
    assert outcome.data["key"] == "Parameterisation.Negative electrode.OCP [V]"
    assert words in outcome.data["error"]


WINDOW = {"Minimum stoichiometry": 0.1, "Maximum stoichiometry": 0.9}
BAD_FILES = {
    "a tower of x": (bpx({"OCP [V]": "9**9**9**(x + 9)"} | WINDOW), "finite, real number"),
    "a rising potential": (bpx({"OCP [V]": "x"} | WINDOW), "rises from 0.108 to 0.892 V"),
    "a particle": (bpx({"Particle": {"a": {}, "description": {"OCP [V]": "exit(42)"}}}), "blended"),
    "a section": (
        bpx({}, parameters={"User-defined": {"Description": {"a": "exit(42)"}}}),
        "uses 'exit'",
    ),
    "a key": (bpx({"description": "exit(42)"}), "uses 'exit'"),
    "a list": (bpx({"OCP [V]": {"x": ["exit(42)"], "y": [1]}}), "plain number"),
    "the state": (bpx({}, State={"a": "exit(42)"}), "uses 'exit'"),
    "a model": (bpx({}).replace("DFN", "dfn"), "exactly 'DFN'"),
    "a misspelling": (bpx({}, Stat={}), "did you mean 'State'"),
    "not a number": (bpx({"Porosity": math.nan}), "finite"),
    "a boolean": (bpx({"Porosity": True}), "plain number"),
    "a long table": (bpx({"OCP [V]": {"x": [0] * 300_000, "y": [0] * 300_000}}), "at most 50,000"),
    "many expressions": (bpx(dict.fromkeys(map(str, range(201)), "x")), "200 expressions"),
}


@pytest.mark.parametrize(("text", "words"), BAD_FILES.values(), ids=BAD_FILES)
def test_no_place_in_a_file_escapes_the_check(no_library, text, words):
    with pytest.raises(oc.InputError, match=words):
        parameter_values(Physics(bpx=text, cooling_w_per_m2k=10))


def test_a_cell_file_that_embeds_one_is_checked_too(run, no_library):
    physics = Physics(bpx=BAD_FILES["a section"][0], cooling_w_per_m2k=10)
    oc.load_cell("nmc-5ah").replace(physics=physics).save("cell.toml")
    Path("profile.csv").write_text("time_s,current_a\n0,5\n360,5\n")
    for command in (["verify", "--profile", "profile.csv"], ["solve", "--feedback"]):
        outcome = run(*command, "--cell", "cell.toml", "--soc", 0.1, 0.2, "--json")
        assert outcome.exit_code == 2
        assert "uses 'exit'" in outcome.data["error"]


def test_only_what_was_printed_is_passed_on():
    own = {
        "User-defined": {"description": "exit(42)", "a": "2**\nexp (3)", "b": {"c": "import os"}}
    }
    text = bpx({"OCP [V]": " (x)*2"}, parameters=own, Validation={"exit(42)": {}})
    assert checked_bpx(text).data == {
        "Header": {"BPX": "1.0.0", "Model": "DFN"},
        "Parameterisation": {
            "Negative electrode": {"OCP [V]": "x * 2.0", ENTROPIC: 0.0},
            "User-defined": {"a": "2.0 ** exp(3.0)"},
        },
    }


def larger(parts):
    return st.one_of(
        st.tuples(parts, st.sampled_from("+-*"), parts).map("".join),
        *(
            parts.map(form.format)
            for form in ("({})", "-{}", "tanh({})", "({})**2", "{}/3", "2**-tanh({})")
        ),
    )


@settings(max_examples=200)
@given(st.recursive(st.sampled_from(["x", "2", ".5", "1.5e-1", "3."]), larger, max_leaves=6))
def test_printing_keeps_an_expressions_value(text):
    names = MATH | {"x": 0.37}
    assert eval(reprinted(text), names) == pytest.approx(eval(text, names), rel=1e-12)


@pytest.mark.parametrize("name", ["lfp_18650_cell_BPX.json", "nmc_pouch_cell_BPX.json"])
@pytest.mark.filterwarnings("ignore")
def test_real_files_give_the_values_that_pybamm_reads_from_them(shared, name):
    import pybamm

    path = shared / "data/bpx" / name
    ours = parameter_values(Physics(bpx=path.read_text("utf-8"), cooling_w_per_m2k=10))
    theirs = pybamm.ParameterValues.create_from_bpx(path)
    assert set(ours.keys()) == set(theirs.keys())
    for key, value in theirs.items():
        if not callable(value):
            assert ours[key] == value, key
            continue
        for x in np.linspace(0.01, 0.99, 5):
            if "exchange-current" in key:
                arguments = [1000, 2e4 * x, 2e4, 310]
            elif "OCP" in key:
                arguments = [x]
            else:
                arguments = [2000 * x if key.startswith("Electrolyte") else x, 310]
            scalars = list(map(pybamm.Scalar, arguments))
            assert ours[key](*scalars).evaluate() == value(*scalars).evaluate(), key
