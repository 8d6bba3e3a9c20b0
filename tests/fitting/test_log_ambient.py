"""Which column is the ambient."""

import pytest
from test_logs import DEGC, rows

import optcharge as oc


def read(tmp_path, **others):
    names = ",".join(["time_s,current_a,voltage_v,Temp 1 (C)", *others])
    values = ",".join(["{t},{i},{v},{c}", *map(str, others.values())])
    (tmp_path / "log.csv").write_text(f"{names}\n{rows(values)}", encoding="utf-8")
    return oc.read_logs(tmp_path / "log.csv")[0]


@pytest.mark.parametrize(
    "name",
    [
        "Chamber Temperature (°C)",
        "Chamber_Temp_degC",
        "T_chamber",
        "Tchamber",
        "TChamber",
        "chambertemp",
        "Temperature (Chamber)",
        "Chamber PV",
        "Chamber Setpoint (C)",
        "Oven",
        "Toven",
        "OvenTemp",
        "Climate Temp (C)",
        "Incubator Temp",
        "Environmental Temperature",
        "EVTemp (C)",
        "Tamb",
        "Tambient",
        "Tair",
        "Kammertemperatur",
        "Umgebungstemperatur",
    ],
)
def test_a_chamber_is_the_ambient_and_never_the_cell(tmp_path, name):
    log = read(tmp_path, **{name: 40})
    assert log.ambient_degc == pytest.approx(40)
    assert log.temperature_degc == pytest.approx(DEGC)


@pytest.mark.parametrize(
    "name",
    [
        "Chamber ID",
        "Chamber Status",
        "Chamber RH (%)",
        "Chamber (%RH)",
        "Chamber Fan Speed",
        "Oven On",
        "Cell temp in chamber",
    ],
)
def test_a_chambers_other_columns_are_not_the_ambient(tmp_path, name):
    assert read(tmp_path, **{name: 1}).ambient_degc is None


def test_a_chambers_reading_comes_before_the_room_and_its_own_setting(tmp_path):
    log = read(tmp_path, **{"Chamber SP": 40, "Room temp": 21, "Chamber temp": 39})
    assert log.ambient_degc == pytest.approx(39)
    assert "and not Room temp, Chamber SP" in " ".join(log.notes)
