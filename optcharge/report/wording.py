"""Phrases that the terminal and the plots share."""

from optcharge.simulation.result import Result
from optcharge.tables.exports.notes import cell_name
from optcharge.tables.table import Table

NO_GAIN_PERCENT = 0.1  # Solvers are accurate to about this, so a smaller gain means nothing.


def printable(text: str) -> str:
    """Users' text, less any character that could drive a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def subject(result: Result) -> str:
    """What was charged."""
    problem = result.inputs.get("problem")
    if not problem:
        return "A charge"
    window = "SOC {soc_start:g} to {soc_end:g} at {ambient_degc:g} °C".format(**problem["charge"])
    return f"{printable(problem['cell']['name'])}, {window}"


def table_subject(table: Table) -> str:
    low, high = table.envelope.ambient_degc
    pack = f", {table.series}s{table.parallel}p" if table.series * table.parallel > 1 else ""
    window = f"SOC {table.envelope.soc_start:g} to {table.envelope.soc_end:.4g}"
    return f"{printable(cell_name(table))}{pack}, {window} at {low:g}{f' to {high:g}' * (high > low)} °C"


def headline(result: Result) -> str:
    return f"{subject(result)}: {result.status} ({result.solver})"


def term_label(name: str) -> str:
    return {
        "loss_j": "Loss, J",
        "temperature_rise_k": "Temperature rise, K",
        "capacity_fade_percent": "Capacity fade, % (an estimate)",
    }.get(name, printable(name))


def gain_sentence(result: Result) -> str:
    """How the result stands against the best CC-CV, if it was compared."""
    if result.baseline is None:
        return ""
    if result.gain_percent is None:
        return "No CC-CV charge was found that keeps these limits, so there is no baseline."
    if result.solver == result.baseline.solver:
        return "This is the best CC-CV that keeps the limits."
    if abs(result.gain_percent) < NO_GAIN_PERCENT:
        return "No gain over the best CC-CV that keeps the same limits."
    side = "better" if result.gain_percent > 0 else "worse"
    return f"{abs(result.gain_percent):.1f}% {side} than the best CC-CV that keeps the same limits."
