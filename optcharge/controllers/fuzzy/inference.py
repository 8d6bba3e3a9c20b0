"""Mamdani inference from the temperature to the current.

A chromosome is an array (variable, set, corner): the triangles Low, Med and High of the
temperature, and those of the current.
"""

from typing import NamedTuple

import numpy as np

from optcharge.numerics.arrays import Array

# A chromosome's two variables.
TEMPERATURE = 0
CURRENT = 1
SETS = 3  # Of each variable.
APEX = 1  # A triangle's middle corner.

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
    [
        (_TEMPERATURES[0], _CURRENTS[0]),
        (_TEMPERATURES[1], _CURRENTS[1]),
        (_TEMPERATURES[2], _CURRENTS[1]),
        (_TEMPERATURES[3], _CURRENTS[1]),
        (_TEMPERATURES[3], _CURRENTS[2]),
    ]
)
PAPER_AMBIENT_DEGC = 15.0
PAPER_TOP_A = 10.0
# The paper doesn't give the sets Over and Zero, so these are assumed.
PAPER_OVER_DEGC = (24.8951, 28.5951)  # Over takes over as the first chromosome's High fades.
ZERO_HALF_WIDTH = 0.05  # Of the top current.

OUTPUT_POINTS = 201  # Of the grid that the centroid is taken on.
NEAREST_RULE_STRENGTH = 1e-9  # It tells only where no rule fires.


class FixedSets(NamedTuple):
    """What the tuning leaves alone.

    Attributes:
        over_degc: Where the set Over begins, and where it is full.
        top_a: The top of the output's range, which sets the width of Zero too.
    """

    over_degc: tuple[float, float]
    top_a: float


def inferred_current_a(chromosome: Array, fixed: FixedSets, temperature_degc: Array) -> Array:
    """Return the current that the rules give at each temperature.

    Implication is the minimum, aggregation is the maximum, and the output is the centroid.
    """
    strengths = _rule_strengths(chromosome[TEMPERATURE], fixed, temperature_degc)
    low, medium, high = chromosome[CURRENT]
    zero = ZERO_HALF_WIDTH * fixed.top_a * np.array([-1, 0, 1])
    grid_a = np.linspace(0, fixed.top_a, OUTPUT_POINTS)
    consequents = np.array([_triangle(grid_a, corners) for corners in (high, medium, low, zero)])

    implied = np.minimum(strengths[:, :, None], consequents[:, None])  # (rule, input, grid)
    membership = implied.max(axis=0)
    membership[:, [0, -1]] /= 2  # The trapezoidal rule.
    return membership @ grid_a / (membership.sum(axis=1) + 1e-300)


def _rule_strengths(triangles: Array, fixed: FixedSets, temperature_degc: Array) -> Array:
    """A row for each of Low, Med, High and Over. Where no rule fires, the nearest does."""
    memberships = [_triangle(temperature_degc, corners) for corners in triangles]
    memberships.append(np.interp(temperature_degc, fixed.over_degc, [0, 1]))
    _, fully_over_degc = fixed.over_degc
    apexes_degc = np.append(triangles[:, APEX], fully_over_degc)
    nearest = abs(temperature_degc - apexes_degc[:, None]).argmin(axis=0)
    is_nearest = np.arange(len(apexes_degc))[:, None] == nearest
    return np.array(memberships) + NEAREST_RULE_STRENGTH * is_nearest


def _triangle(values: Array, corners: np.ndarray) -> Array:
    return np.interp(values, corners, [0, 1, 0])
