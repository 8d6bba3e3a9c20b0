import contextlib
from pathlib import Path

import pytest
from examples import ROOT, problem
from hypothesis import given, settings
from hypothesis import strategies as st

import optcharge as oc

PROBLEM = 'cell = "cell.toml"\n[charge]\nsoc_start = 0.1\nsoc_end = 0.8\n'
CELL = (ROOT / "optcharge/cells/builtin/nmc-5ah.toml").read_text(encoding="utf-8")


def assert_refused(outcome, *words):
    assert outcome.exit_code == 2
    assert outcome.data["error"] in outcome.stderr
    for word in words:
        assert word in outcome.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PROBLEM + "[objective]\nloss_j = 1", ["objective.time_s", "max_time_s"]),
        (PROBLEM + "[objective]\ntime_s = 0", ["objective", "time_s = 1"]),
        (PROBLEM + "[objective]\ntime_s = -1", ["objective.time_s", "zero or more"]),
        (
            PROBLEM + "[objective]\ntime_s = 1\ncapacity_fade_percent = 1",
            ["capacity_fade_percent", "[fade]"],
        ),
        (PROBLEM.replace("0.8", "80"), ["charge.soc_end", "write 80% as 0.8"]),
        (PROBLEM.replace("0.8", '"80%"'), ["charge.soc_end", "plain number"]),
        (PROBLEM.replace("0.8", "true"), ["charge.soc_end", "plain number"]),
        (PROBLEM.replace("0.8", "0.05"), ["charge.soc_end", "above soc_start"]),
        (PROBLEM.replace("soc_end", "soc_ned"), ["charge.soc_ned", "did you mean 'soc_end'"]),
        (PROBLEM.replace("[charge]", "[chrage]"), ["chrage", "did you mean 'charge'"]),
        (PROBLEM + "ambient_degc = 298.15", ["charge.ambient_degc", "kelvin"]),
        (
            PROBLEM + "[limits]\nmax_voltage = 4.1",
            ["limits.max_voltage", "did you mean 'max_voltage_v'"],
        ),
        (PROBLEM + "[limits]\nmax_voltage_v = nan", ["limits.max_voltage_v", "finite"]),
        (
            PROBLEM + "[limits]\nmax_current_a = 5\nmax_c_rate = 1",
            ["limits.max_c_rate", "keep one"],
        ),
        (
            PROBLEM + "[limits]\nmin_anode_potential_v = 0",
            ["limits.min_anode_potential_v", "no anode"],
        ),
        (PROBLEM + "[table]\nstagse = 3", ["table.stagse", "did you mean 'stages'"]),
        (PROBLEM.replace("cell.toml", "nmc5ah"), ["cell", "did you mean 'nmc-5ah'"]),
        (PROBLEM.replace("cell.toml", "gone.toml"), ["cell", "gone.toml", "no such file"]),
        (PROBLEM.replace("cell.toml", "x" * 5000), ["cell", "neither a file"]),
        (PROBLEM.replace("cell.toml", "\\u0000"), ["cell", "neither a file"]),
        ("format = 2\n" + PROBLEM, ["format", "upgrade"]),
        (PROBLEM + "soc_end 0.9", ["TOML", "line 5"]),
        ("", ["cell", "missing"]),
        (CELL, ["is a cell", "--cell"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_bad_problem_file_is_refused_with_the_key_and_the_fix(run, text, words):
    Path("problem.toml").write_text(text)
    Path("cell.toml").write_text(CELL)
    assert_refused(run("solve", "problem.toml", "--json"), "problem.toml", *words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.1, 0.2, 0.3", "0.2, 0.1, 0.3", ["ocv_v.soc", "sort"]),
        ("0.9, 1.0]", "0.9, 100]", ["ocv_v.soc[10]", "0 to 1"]),
        ("3.0, 3.42, ", "3.42, ", ["ocv_v.values", "11, not 10"]),
        ("3.42", "nan", ["ocv_v.values", "finite"]),
        ("0.034", "-0.034", ["r0_ohm", "above zero"]),
        ("0.03, 0.02,", "0.03, -0.02,", ["rc[0].r_ohm", "above zero"]),
        ("tau_s = 40.0", "tau_s = 40.0\nc_f = 2000", ["rc[0]", "exactly one"]),
        ("tau_s = 40.0", "tau = 40.0", ["rc[0].tau", "did you mean 'tau_s'"]),
        ("tau_s = 40.0", "tau_s = [1, 2]", ["rc[0].tau_s", "breakpoints"]),
        (
            "tau_s = 40.0",
            "tau_s = {soc = [0, 1], temperature_degc = [0, 25], values = [[1, 2], [3]]}",
            ["rc[0].tau_s.values[1]", "2, not 1"],
        ),
        ("[[rc]]", "[rc]", ["rc", "double brackets"]),
        ("capacity_ah = 5.0", "capacity_ah = 0", ["capacity_ah", "above zero"]),
        ('"thevenin"', '"thevinen"', ["model", "did you mean 'thevenin'"]),
        (
            "[thermal]",
            "[thermal]\ncore_resistance_k_per_w = 1",
            ["thermal.surface_heat_capacity_j_per_k", "add"],
        ),
    ],
)
def test_a_bad_cell_file_is_refused_with_the_key_and_the_fix(run, old, new, words):
    Path("problem.toml").write_text(PROBLEM)
    Path("cell.toml").write_text(CELL.replace(old, new, 1))
    assert_refused(run("solve", "problem.toml", "--json"), "cell.toml: ", *words)


def test_missing_huge_and_unreadable_files_are_refused(run):
    assert_refused(run("solve", "gone.toml", "--json"), "gone.toml", "no such file")
    assert_refused(run("solve", ".", "--json"), "can't be read")
    for name in ("huge.toml", "huge.json"):
        Path(name).write_text(PROBLEM + "#" * 10_000_000)
        assert_refused(run("solve", name, "--json"), name, "10 MB")
    Path("legacy.toml").write_bytes(b'name = "25 \xb0C"\n' + PROBLEM.encode())
    assert_refused(run("solve", "legacy.toml", "--json"), "line 1", "UTF-8")


def test_bad_options_are_refused(run):
    assert_refused(run("solve", "--json"), "--cell")
    assert_refused(run("solve", "--cell", "nmc-5ah", "--soc", 10, 80, "--json"), "soc_start", "0.1")
    assert_refused(
        run("solve", "--cell", "nmc-5ah", "--soc", 0, 1, "--solver", "ipop", "--json"), "'ipopt'"
    )
    assert_refused(run("cells", "nmc", "--json"), "'nmc-5ah'")
    Path("fine.toml").write_text('solver = "ipopt"\nintervals = 1000000')
    assert_refused(
        run("solve", "--cell", "nmc-5ah", "--soc", 0, 1, "--solver", "fine.toml", "--json"),
        "intervals",
    )


def test_a_cell_with_nothing_to_limit_its_current_is_refused(run):
    Path("cell.toml").write_text(CELL.split("[limits]")[0])
    assert_refused(
        run("solve", "--cell", "cell.toml", "--soc", 0.1, 0.8, "--json"), "max_current_a"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n0,1\n1,1", ["no header", "--columns"]),
        ("time_s,current_a\n0,1\n5,x", ["line 3", "current_a"]),
        ("time_s,current_a\n0,1\n#N/A,9\n5,1", ["line 3", "time_s"]),
        ("time_s,current_a\n0,1\n5", ["line 3", "current_a"]),
        ("time_s,current_a\n0,1\n5,nan", ["line 3", "finite"]),
        ("time_s,current_a\n0,1\n5,2,5", ["line 3", "more values"]),
        ("time_s;current_a\n0;1\n1,500;1", ["line 3", "thousands"]),
        ("time_s,current_a\n5,1\n0,1", ["time_s", "sort"]),
        ("time_s,current_a\n", ["two different times"]),
    ],
)
def test_a_bad_profile_is_refused(run, text, words):
    Path("profile.csv").write_text(text)
    outcome = run(
        "simulate", "--cell", "nmc-5ah", "--soc", 0.1, 0.8, "--profile", "profile.csv", "--json"
    )
    assert_refused(outcome, "profile.csv", *words)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding_and_line_ending_reads_the_same(tmp_path, encoding, newline):
    for name, text in {
        "problem.toml": PROBLEM,
        "cell.toml": CELL,
        "p.csv": "time_s,current_a\n0,1\n9,2\n",
    }.items():
        (tmp_path / name).write_text(text, encoding=encoding, newline=newline)
    assert oc.load_problem(tmp_path / "problem.toml") == problem()
    assert oc.load_profile(tmp_path / "p.csv") == oc.Profile([0, 9], [1, 2])


def test_another_code_page_matters_only_outside_comments(tmp_path):
    (tmp_path / "p.toml").write_text(f"# 25 °C\n{PROBLEM}", encoding="cp1252")
    (tmp_path / "cell.toml").write_text(CELL)
    assert oc.load_problem(tmp_path / "p.toml").charge.soc_start == 0.1
    (tmp_path / "c.toml").write_text(f'assumed = "#1 at 25 °C"\n{CELL}', encoding="cp1252")
    with pytest.raises(oc.InputError, match="line 1: isn't Unicode"):
        oc.load_cell(tmp_path / "c.toml")


def test_a_spreadsheets_profile_reads_the_same(tmp_path):
    (tmp_path / "p.csv").write_text('My test\n\nnote; Current_A ;"Time_s"\na;1,5;0\n;;\nb;2;9\n')
    assert oc.load_profile(tmp_path / "p.csv") == oc.Profile([0, 9], [1.5, 2])


VALUES = st.sampled_from(
    ["nan", "-1", "0", "1e400", '"x"', "true", "[]", "[[1]]", "{}", "{self = 1}", "1979-05-27"]
)


@settings(max_examples=200)
@given(st.data())
def test_a_damaged_cell_file_loads_or_gives_an_input_error(tmp_path_factory, data):
    lines = CELL.split("\n")
    index = data.draw(st.sampled_from([n for n, line in enumerate(lines) if line]))
    lines[index] = data.draw(
        st.one_of(st.text(max_size=8), VALUES.map(f"{lines[index].split('=')[0]}= ".__add__))
    )
    path = tmp_path_factory.mktemp("damaged") / "cell.toml"
    path.write_text("\n".join(lines), encoding="utf-8")
    with contextlib.suppress(oc.InputError):
        assert oc.load_cell(path).capacity_ah > 0


JSON_PROBLEM = '{\n"cell": "nmc-5ah",\n"charge": {"soc_start": 0.1, "soc_end": 0.8}\n}'


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.toml", PROBLEM.replace("soc_end ", "soc_end\u00a0"), "line 4 has a non-breaking space"),
        ("p.toml", PROBLEM + "\u202f", "line 5 has a non-breaking space"),
        (
            "p.toml",
            PROBLEM.replace('"cell.toml"', "\u201ccell.toml\u201d"),
            "line 1 has a smart quote",
        ),
        ("p.toml", PROBLEM.replace('toml"', "toml\u201d"), "line 1 has a smart quote"),
        ("p.toml", PROBLEM + "ambient_degc = \u22125", "line 5 has a Unicode minus"),
        ("p.toml", PROBLEM + "ambient_degc = \u20135", "line 5 has a dash"),
        (
            "p.toml",
            PROBLEM.replace("[charge]", "\u200b[charge]"),
            "line 2 has an invisible zero-width",
        ),
        ("p.toml", PROBLEM.replace("= 0.8", "\uff1d 0.8"), "fullwidth equals sign"),
        ("p.toml", f"```toml\n{PROBLEM}```\n", "line 1 is a Markdown fence"),
        ("p.toml", f"Here's the file:\n\n~~~\n{PROBLEM}~~~\n", "line 3 is a Markdown fence"),
        ("p.toml", PROBLEM.replace("0.8", "0,8"), "decimal point"),
        ("p.toml", PROBLEM.replace("0.8", ".8"), "a zero before"),
        ("p.toml", PROBLEM.replace("0.8", "80%"), "0.8 for 80%"),
        ("p.toml", PROBLEM.replace("cell.toml", "C:\\Users\\cell.toml"), "path with /"),
        ("p.toml", PROBLEM.replace("cell.toml", "nmc\u20115ah"), "it has a dash"),
        ("p.json", JSON_PROBLEM.replace(" 0.8", "\u00a00.8"), "line 3 has a non-breaking space"),
        ("p.json", JSON_PROBLEM.replace("soc_end", "soc_end\u200b"), "it has an invisible"),
        ("p.json", f"```json\n{JSON_PROBLEM}\n```", "line 1 is a Markdown fence"),
        ("p.json", JSON_PROBLEM.replace("0.8}", "0.8},"), "comma"),
        ("p.json", "\n", "is empty"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_slip_that_is_hard_to_see_is_named(run, name, text, words):
    Path(name).write_text(text, encoding="utf-8")
    outcome = run("solve", name, "--json")
    assert outcome.exit_code == 2
    assert name in outcome.stderr
    assert words in outcome.stderr


def test_a_format_written_with_a_point_is_read(tmp_path):
    (tmp_path / "p.json").write_text(JSON_PROBLEM.replace("{", '{"format": 1.0,', 1))
    assert oc.load_problem(tmp_path / "p.json") == problem()


def test_a_look_alike_in_a_string_or_a_comment_is_not_blamed(run):
    text = 'note = """\n```\n"""\ncell = "a\u00a0b" oops # \u22125\u00a0°C'
    Path("p.toml").write_text(text, encoding="utf-8")
    error = run("solve", "p.toml", "--json").data["error"]
    assert "line 4" in error
    assert "U+" not in error
    assert "fence" not in error
