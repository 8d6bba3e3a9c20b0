"""Phrases that the terminal and the plots share."""

from optcharge.simulation.result import Result

NO_GAIN_PERCENT = 0.1  # Solvers are accurate to about this, so a smaller gain means nothing.


def cell_name(result: Result) -> str:
    """The cell's name, less any character that could drive a terminal."""
    return printable(result.inputs.get("problem", {}).get("cell", {}).get("name", "cell"))


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def headline(result: Result) -> str:
    """What was charged, and the verdict."""
    charge = result.inputs.get("problem", {}).get("charge")
    window = (
        f", SOC {charge['soc_start']:g} to {charge['soc_end']:g} at {charge['ambient_degc']:g} °C" if charge else ""
    )
    return f"{cell_name(result)}{window}: {result.status} ({result.solver})"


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
