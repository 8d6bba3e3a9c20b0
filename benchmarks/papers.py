"""Each closed-loop paper's own comparison.

Run: python benchmarks/papers.py [yan] [chen] [karolyi] [ameta]

It prints the paper's figures beside ours, and draws ours into results/papers/.
"""

import sys
from pathlib import Path

import numpy as np
from common import print_table
from matplotlib.figure import Figure

import optcharge as oc
from optcharge.controllers.fuzzy.inference import TABLE_5
from optcharge.controllers.fuzzy.tuning import PAPERS_TEN


def problem(
    cell: oc.Cell | str, soc: tuple[float, float], ambient_degc: float, **limits: float
) -> oc.Problem:
    charge = oc.Charge(soc_start=soc[0], soc_end=soc[1], ambient_degc=ambient_degc)
    return oc.Problem(cell=cell, charge=charge, limits=limits)


def run(posed: oc.Problem, controller: oc.Controller) -> oc.Result:
    result = oc.simulate(posed, controller=controller)
    assert result.ok, result.message
    return result


def rise_k(result: oc.Result) -> float:
    return result.terms["temperature_rise_k"]


def yan(figure: Figure) -> None:
    """Its Figure 8: the final rise against time, from empty to 98% at 20 °C.

    Only MPC has its limit of 40 °C.
    """
    posed = problem("saft-7ah", (0, 0.98), 20)
    axes = figure.subplots()

    def point(result: oc.Result) -> tuple[float, float]:
        return result.time_s, result.profile.temperature_degc[-1] - 20

    unlimited = posed.replace(limits={"max_temperature_degc": 200})
    cccv = np.array(
        [
            point(run(unlimited, oc.CccvController(current_a=7 * c)))
            for c in np.arange(6, 0.9, -0.25)
        ]
    )
    rates = np.arange(1.5, 4.6, 0.5)
    neural = oc.GaMpc().trained(posed)
    as_published = posed.replace(limits={"max_voltage_v": 4.0})
    families = {
        "same 3.9 V": (posed, oc.GaMpc()),
        "neural": (posed, neural),
        "4.0 V": (as_published, oc.GaMpc()),
    }
    fronts = {}
    for label, (limits, settings) in families.items():
        held = settings.replace(reference_v=3.9)
        fronts[label] = np.array(
            [point(run(limits, held.replace(reference_a=7 * c))) for c in rates]
        )
        axes.plot(*fronts[label].T, "o-", label=f"ga-mpc, {label}", markersize=4)
    axes.plot(*cccv.T, "s--", color="grey", label="CC-CV", markersize=3)
    axes.set(xlabel="Time, s", ylabel="Final rise, K", title="Yan et al. 2011")
    axes.legend()

    def cell(time_s: float, final_k: float) -> str:
        level = np.interp(time_s, *cccv.T, left=np.nan, right=np.nan)
        against_cccv = "none as fast" if np.isnan(level) else f"{final_k - level:+.1f}"
        return f"{time_s:.0f} s, {final_k:.1f} K ({against_cccv})"

    print(
        "\nYan: ga-mpc's time and final rise, "
        "and in brackets that rise less CC-CV's in the same time"
    )
    print_table(
        ["Reference", *fronts],
        ([f"{c:g}C", *(cell(*f[k]) for f in fronts.values())] for k, c in enumerate(rates)),
    )


def chen(figure: Figure) -> None:
    """Its Table 6, from empty to full at 25 °C."""
    posed = problem("ur18650zy", (0, 1), 25)
    panels = figure.subplots(2, sharex=True)
    methods = {
        "MPC": (oc.LinearMpc(), "6126 s, 1.74 K"),
        "1C CC-CV": (oc.CccvController(current_a=2.6), "6332 s, 1.81 K"),
        "1.05C CC-CV": (oc.CccvController(current_a=2.73), "6134 s, 2.14 K"),
    }
    rows = []
    for label, (controller, published) in methods.items():
        result = run(posed, controller)
        rows.append([label, published, f"{result.time_s:.0f} s, {rise_k(result):.2f} K"])
        for axes, values in zip(
            panels, (result.profile.current_a, result.profile.temperature_degc), strict=True
        ):
            axes.plot(result.profile.time_s, values, label=label)
    panels[0].set(ylabel="Current, A", title="Chen et al. 2021")
    panels[1].set(xlabel="Time, s", ylabel="Temperature, °C")
    panels[0].legend()
    print_table(["Chen", "Paper", "optcharge"], rows)


def karolyi(figure: Figure) -> None:
    """Its Table 6, its three values of γ, and its estimates. From 10% to full at 15 °C."""
    posed = problem("karolyi-2.3ah", (0.1, 1), 15)
    front, estimates = figure.subplots(2)
    table_6 = ((883, 3.171), (1005, 3.045), (868, 3.177), (896, 3.145), (1007, 3.016))
    results = [
        run(posed, oc.Fuzzy(temperature_sets_degc=t.tolist(), current_sets_a=c.tolist()))
        for t, c in TABLE_5
    ]
    print_table(
        ["Károlyi's chromosome", "Paper", "optcharge"],
        (
            [n + 1, "{} s, {} K".format(*table_6[n]), f"{r.time_s:.0f} s, {rise_k(r):.3f} K"]
            for n, r in enumerate(results)
        ),
    )

    cccv_results = [run(posed, oc.CccvController(current_a=a)) for a in np.arange(10, 2, -0.5)]
    cccv = np.array([(result.time_s, rise_k(result)) for result in cccv_results])
    front.plot(*cccv.T, "s--", color="grey", label="CC-CV", markersize=3)
    rows = []
    for gamma, published in (
        (0.2, "slow, 2.8 K"),
        (0.5, "under 900 s, nearly 3.5 K"),
        (0.8, "about 750 s"),
    ):
        result = run(posed, oc.Fuzzy(gamma=gamma).tuned(posed))
        level_k = np.interp(result.time_s, *cccv.T)
        rows.append(
            [gamma, published, f"{result.time_s:.0f} s, {rise_k(result):.2f} K", f"{level_k:.2f} K"]
        )
        front.plot(result.time_s, rise_k(result), "o", label=f"γ = {gamma}")
    front.set(xlabel="Time, s", ylabel="Rise, K", xlim=(700, 1800), title="Károlyi et al. 2022")
    front.legend(ncols=2)
    print_table(["γ", "Paper", "optcharge", "CC-CV in that time"], rows)

    factors = {"r0_ohm": 1.2, "capacity_ah": 1.05, "k1_ohm": 1.3, "k2_v_per_ah": 0.8, "e0_v": 1.005}
    plant = posed.cell.replace(
        **{key: getattr(posed.cell, key) * factor for key, factor in factors.items()}
    )
    sensors = oc.Sensors(voltage_noise_v=0.001, temperature_noise_k=0.02)
    history = (
        oc.Fuzzy(generations=6, population=8).tuned(posed, plant=plant, sensors=sensors).history
    )
    errors = {
        key: [
            100 * (value / getattr(plant, key) - 1)
            for value in (getattr(posed.cell, key), *(g.estimates[key] for g in history))
        ]
        for key in PAPERS_TEN
    }
    for key in factors:
        estimates.plot(errors[key], "o-", label=key, markersize=3)
    estimates.set(xlabel="Charges of the plant", ylabel="Error of the estimate, %")
    estimates.legend(ncols=3, fontsize=8)
    print_table(
        ["Parameter", "Error at first", "After one charge", "After seven"],
        ([key, *(f"{values[at]:+.1f}%" for at in (0, 1, -1))] for key, values in errors.items()),
    )


def ameta(figure: Figure) -> None:
    """Its savings against 1C CC-CV, with the set point at that charge's peak. It gives no cell."""
    rows = []
    panels = figure.subplots(2, sharex=True)
    for start, published in ((0, "23%"), (0.2, "21%"), (0.5, "-"), (0.8, "41%")):
        row = [f"{start:.0%}", published]
        for name, end in (("ur18650zy", 0.99), ("a123-26650", 0.95)):
            posed = problem(name, (start, end), 25, max_c_rate=2, max_temperature_degc=60)
            cccv = run(posed, oc.CccvController(current_a=posed.cell.capacity_ah))
            ctcv = run(posed, oc.Ctcv(set_degc=cccv.profile.surface_temperature_degc.max()))
            row.append(f"{1 - ctcv.time_s / cccv.time_s:.1%}, {rise_k(ctcv) - rise_k(cccv):+.2f} K")
            for label, profile in (
                (("CC-CV", cccv.profile), ("CT-CV", ctcv.profile))
                if not rows and name[0] == "u"
                else ()
            ):
                panels[0].plot(profile.time_s, profile.current_a, label=label)
                panels[1].plot(profile.time_s, profile.temperature_degc)
        rows.append(row)
    panels[0].set(ylabel="Current, A", title="Ameta and Joshi, on the UR18650ZY")
    panels[1].set(xlabel="Time, s", ylabel="Temperature, °C")
    panels[0].legend()
    print("\nAmeta: CT-CV's saving in time, and its peak temperature less CC-CV's")
    print_table(["From", "Paper", "ur18650zy", "a123-26650"], rows)


if __name__ == "__main__":
    papers = {paper.__name__: paper for paper in (yan, chen, karolyi, ameta)}
    Path("results/papers").mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or papers:
        papers[name](drawn := Figure(figsize=(6.5, 5), dpi=100, layout="constrained"))
        drawn.savefig(f"results/papers/{name}.png")
