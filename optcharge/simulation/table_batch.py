"""Thousands of closed-loop charges at once: the compiled tick, with the firmware's lookup in floating point."""

from typing import NamedTuple

import numpy as np

from optcharge.numerics.arrays import Array
from optcharge.numerics.codegen.emit import LANES, invoke, uncounted

ROUND_OFF = 1e-9


class Cell(NamedTuple):
    """A compiled `time_step`, with the first row of each argument and result, and a piece for each corner."""

    address: int
    constants: Array
    set_a: int
    piece: int
    tally: int
    readings: int
    rows: int
    pieces: Array
    integrals: int  # Where they are in the tally.
    highest: int


class Rules(NamedTuple):
    edges_degc: Array
    hysteresis_k: float
    follows_temperature: bool
    switches_on_voltage: bool
    soc_end: float
    step_s: Array
    steps_per_period: int
    most_steps: int


class Runs(NamedTuple):
    """A row for each charge. `switch` has each band's switches, and then infinity."""

    law: np.ndarray
    current_a: Array  # By law, band and stage, as is `switch`.
    switch: Array
    tally: Array
    voltage_v: Array
    own_data: Array  # The first columns of the system's data: the start temperature, the ambient and the knobs.
    soc_offset: Array
    sensor_offset_k: Array


def run_batch(cell: Cell, rules: Rules, runs: Runs) -> tuple[Array, Array]:
    """Each charge's final tally and, for each stage of each band, the highest of the tick's later readings.

    Integrals end where the SOC read is the target, and not at the next period, which keeps them smooth. A lane
    takes the next charge as soon as its own ends.
    """
    tallies, kept = np.empty_like(runs.tally), cell.rows - cell.readings - 2
    by_stage = np.full((len(tallies), *runs.current_a.shape[1:], kept), -np.inf)
    _run(
        cell, rules, runs, np.zeros((cell.rows, LANES)), np.full((6, LANES), -1), tallies, by_stage
    )
    return tallies, by_stage


@uncounted
def _run(
    cell: Cell,
    rules: Rules,
    runs: Runs,
    rows: Array,
    lanes: np.ndarray,
    tallies: Array,
    by_stage: Array,
) -> None:
    count, width = runs.tally.shape
    voltage, sensor, first_kept = cell.readings, cell.readings + 1, cell.readings + 2
    run, band, stage, steps, wait, is_full = (
        lanes[0],
        lanes[1],
        lanes[2],
        lanes[3],
        lanes[4],
        lanes[5],
    )
    started = ended = 0
    while ended < count:
        for lane in range(LANES):
            if run[lane] < 0:
                if started == count:
                    continue
                run[lane], band[lane], stage[lane], steps[lane], wait[lane], is_full[lane] = (
                    started,
                    -1,
                    0,
                    0,
                    0,
                    0,
                )
                for row in range(width):
                    rows[row, lane] = runs.tally[started, row]
                rows[voltage, lane], rows[sensor, lane] = (
                    runs.voltage_v[started],
                    runs.own_data[started, 0],
                )
                started += 1
            at, soc = run[lane], rows[0, lane]
            if steps[lane] == 0 or soc >= rows[cell.piece + 1, lane]:
                _load_piece(cell, rows, lane, runs.own_data[at])
            if wait[lane] > 0:
                continue
            wait[lane], b, s, law = rules.steps_per_period, band[lane], stage[lane], runs.law[at]
            if rules.follows_temperature or steps[lane] == 0:
                sensor_degc, edges_degc = (
                    rows[sensor, lane] + runs.sensor_offset_k[at] + ROUND_OFF,
                    rules.edges_degc,
                )
                if not edges_degc[0] <= sensor_degc < edges_degc[-1]:
                    b = -1
                elif (
                    b < 0
                    or not edges_degc[b] - rules.hysteresis_k <= sensor_degc < edges_degc[b + 1]
                ):
                    b, s = 0, s * rules.switches_on_voltage
                    while sensor_degc >= edges_degc[b + 1]:
                        b += 1
            reading = (
                rows[voltage, lane] if rules.switches_on_voltage else soc + runs.soc_offset[at]
            )
            while (
                b >= 0
                and reading + ROUND_OFF >= runs.switch[law, b, s]
                and s < runs.switch.shape[2] - 1
            ):
                s += 1
            band[lane], stage[lane], rows[cell.set_a, lane] = (
                b,
                s,
                runs.current_a[law, b, s] if b >= 0 else 0.0,
            )

        invoke(cell.address, cell.constants, rules.step_s, rows)

        for lane in range(LANES):
            at, soc = run[lane], rows[cell.tally, lane]
            if at < 0:
                continue
            steps[lane] += 1
            wait[lane] -= 1
            for kept in range(by_stage.shape[3] if band[lane] >= 0 else 0):
                if rows[first_kept + kept, lane] > by_stage[at, band[lane], stage[lane], kept]:
                    by_stage[at, band[lane], stage[lane], kept] = rows[first_kept + kept, lane]
            stop_soc = rules.soc_end - runs.soc_offset[at] - ROUND_OFF
            if soc < stop_soc and steps[lane] < rules.most_steps:
                continue
            if not is_full[lane]:
                is_full[lane], over = 1, max((soc - stop_soc) / (soc - rows[0, lane] + 1e-300), 0.0)
                for row in range(cell.integrals, cell.highest):
                    tallies[at, row] = (
                        rows[cell.tally + row, lane] * (1 - over) + rows[row, lane] * over
                    )
            if wait[lane] == 0:
                for row in range(width):
                    if not cell.integrals <= row < cell.highest:
                        tallies[at, row] = rows[cell.tally + row, lane]
                run[lane] = -1
                ended += 1
        for row in range(width):
            for lane in range(LANES):
                rows[row, lane] = rows[cell.tally + row, lane]


@uncounted
def _load_piece(cell: Cell, rows: Array, lane: int, own_data: Array) -> None:
    """The tables from the corner below this lane's SOC."""
    index = np.searchsorted(cell.pieces[1:, 0], rows[0, lane], side="right")
    for row in range(cell.pieces.shape[1]):
        rows[cell.piece + row, lane] = cell.pieces[index, row]
    for column in range(len(own_data)):
        rows[cell.piece + 2 + column, lane] = own_data[column]
