"""Mamdani inference from temperature to current.

A chromosome is an array (variable, set, corner): the triangles Low, Med and High of the temperature and of the current.
"""

from typing import NamedTuple

import numpy as np

from optcharge.numerics.arrays import Array

# The paper's Table 5, for an ambient of 15 °C and currents up to 10 A.
_TEMPERATURES = [
    [[12.7963, 16.5563, 20.3463], [17.5226, 21.0126, 24.8126], [21.1951, 24.8951, 28.5951]],
    [[11.3729, 15.1329, 18.9229], [15.2393, 18.7293, 22.5293], [18.3727, 22.0727, 25.7727]],
    [[13.3391, 17.0991, 20.8891], [17.1737, 20.6637, 24.4637], [19.8315, 23.5315, 27.2315]],
    [[13.6245, 17.3845, 21.17455], [16.6663, 20.1563, 23.9563], [18.9435, 22.6435, 26.3435]],
]
_CURRENTS = [
    [[-0.1801, 2.0370, 4.1970], [3.4253, 5.6573, 7.8123], [6.9476, 9.1826, 11.2576]],
    [[1.2363, 3.4535, 5.6135], [4.3556, 6.5876, 8.7426], [7.6242, 9.8592, 11.9342]],
    [[0.4117, 2.6289, 4.7889], [3.3408, 5.5728, 7.7278], [7.6242, 9.8592, 11.9342]],
]
TABLE_5 = np.array(
    [(_TEMPERATURES[t], _CURRENTS[c]) for t, c in ((0, 0), (1, 1), (2, 1), (3, 1), (3, 2))]
)
PAPER_AMBIENT_DEGC, PAPER_TOP_A = 15.0, 10.0
# The paper doesn't give the sets Over and Zero. These are assumed: Over takes over as its first High fades.
PAPER_OVER_DEGC, ZERO_WIDTH = (24.8951, 28.5951), 0.05
OUTPUT_POINTS, INPUT_POINTS = 201, 300


class Frame(NamedTuple):
    """What doesn't evolve: where Over begins and where it is full, and the top of the output's range."""

    over_degc: tuple[float, float]
    top_a: float


def current_a(chromosome: Array, frame: Frame, temperature_degc: Array) -> Array:
    """Min for implication, max for aggregation, then the centroid. Where no rule fires, the nearest does."""
    temperatures, currents = chromosome
    strengths = np.array(
        [
            *(_triangle(temperature_degc, corners) for corners in temperatures),
            np.interp(temperature_degc, frame.over_degc, [0, 1]),
        ]
    )
    nearest = abs(
        temperature_degc - np.append(temperatures[:, 1], frame.over_degc[1])[:, None]
    ).argmin(axis=0)
    strengths += 1e-9 * (np.arange(4)[:, None] == nearest)
    grid_a = np.linspace(0, frame.top_a, OUTPUT_POINTS)
    outputs = np.array(
        [
            _triangle(grid_a, corners)
            for corners in (*currents[::-1], ZERO_WIDTH * frame.top_a * np.arange(-1, 2))
        ]
    )
    shape = np.minimum(strengths[:, :, None], outputs[:, None]).max(axis=0)
    shape[:, [0, -1]] /= 2
    return shape @ grid_a / (shape.sum(axis=1) + 1e-300)


def _triangle(values: Array, corners: np.ndarray) -> Array:
    return np.interp(values, corners, [0, 1, 0])
