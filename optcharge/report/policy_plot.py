"""A DP policy and its cost-to-go, over SOC and each state in turn."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from optcharge.files.errors import InputError
from optcharge.numerics.arrays import Array
from optcharge.report.drawing import LIMIT_COLOUR, new_figure, save_figure, tidy
from optcharge.report.wording import subject
from optcharge.simulation.policy import Policy
from optcharge.simulation.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {"current_a": "Set current, A", "cost_to_go": "Cost-to-go"}


def plot_policy(result: Result, path: str | Path | None = None) -> "Figure":
    """Draw the policy of a `dp` result, and save it if given a path."""
    policy, profile = result.policy, result.profile
    if policy is None or profile is None:
        raise InputError("this result has no policy to plot; only dp gives one")
    note = (
        "Orange: the solution. Other states are as on it. Blank: out of reach, or no way to finish."
    )
    figure = new_figure(f"{subject(result)}\n{note}", 9, 1 + 2.6 * max(len(policy.states), 1))
    panels = figure.subplots(max(len(policy.states), 1), 2, sharex=True, squeeze=False)
    charging = profile.current_a > 0
    on_path = np.array(
        [
            np.interp(policy.soc[:-1], profile.soc[charging], getattr(profile, name)[charging])
            for name in policy.states
        ]
    )
    for column, (key, title) in enumerate(TITLES.items()):
        values = np.where(policy.reachable, getattr(policy, key), np.nan)
        if not policy.states:
            panels[0, column].stairs(values, policy.soc, baseline=None, color=LIMIT_COLOUR)
            tidy(panels[0, column], "SOC", title)
        for state, name in enumerate(policy.states):
            axes, sliced = panels[state, column], _along_path(policy, values, on_path.T, state)
            # Nodes that no sensible charge visits can cost many times the rest, and would wash out the colours.
            low, high = np.nanpercentile(sliced, [0, 99]) if np.isfinite(sliced).any() else (0, 1)
            for interval, row in enumerate(sliced):
                edges = (np.arange(len(row) + 1) - 0.5).clip(0, len(row) - 1) / (len(row) - 1)
                heights = (
                    policy.low[interval, state]
                    + edges * (policy.high - policy.low)[interval, state]
                )
                image = axes.pcolormesh(
                    policy.soc[interval : interval + 2], heights, row[:, None], vmin=low, vmax=high
                )
            axes.plot(
                profile.soc[charging],
                getattr(profile, name)[charging],
                color="#FF8C1A",
                linewidth=2,
            )
            figure.colorbar(image, ax=axes, label=title)
            tidy(axes, "SOC" if state == len(policy.states) - 1 else "", "" if column else name)
    return save_figure(figure, path)


def _along_path(policy: Policy, values: Array, on_path: Array, state: int) -> Array:
    """Each interval's values along one state, at the nodes nearest the path in the others."""
    last = np.array(values.shape[1:]) - 1
    nearest = np.round(
        ((on_path - policy.low) / (policy.high - policy.low)).clip(0, 1) * last
    ).astype(int)
    return np.array(
        [values[k, *node[:state], :, *node[state + 1 :]] for k, node in enumerate(nearest)]
    )
