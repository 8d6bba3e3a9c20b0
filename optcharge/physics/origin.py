"""Settles which DFN a cell is derived from, and words that for the cell's file."""

from typing import NamedTuple

from optcharge.cells.evidence import Physics
from optcharge.files.errors import InputError, warn
from optcharge.physics.bpx_file import USER_DEFINED, Note, StatedCooling, checked_bpx, listed
from optcharge.physics.degradation import KEY as DEGRADATION_KEY
from optcharge.physics.degradation import read_degradation
from optcharge.physics.parameters import unused_names

ASSUMED_COOLING_W_PER_M2K = 10.0
COOLING_FLAG = "--cooling-w-per-m2k"


class Origin(NamedTuple):
    """A derived cell's `physics`, `source` and `assumed`."""

    physics: Physics
    source: str
    assumed: str | None


def origin_of_set(name: str, cooling_w_per_m2k: float | None, max_a: float | None) -> Origin:
    """Return the origin of a cell from a PyBaMM parameter set.

    Args:
        name: The set's name.
        cooling_w_per_m2k: The cooling that the user gave, if any.
        max_a: The current limit that the user gave, if any.
    """
    physics = Physics(
        parameter_set=name, cooling_w_per_m2k=cooling_w_per_m2k or ASSUMED_COOLING_W_PER_M2K
    )
    source = [f"Derived by optcharge from PyBaMM's DFN, with its parameter set {name}."]
    if cooling_w_per_m2k:
        source.append(f"The cooling of {cooling_w_per_m2k:g} W/m²K was given.")
    assumed = _defaults_taken(cooling_w_per_m2k, max_a)
    return Origin(physics, " ".join(source), " ".join(assumed) or None)


def origin_of_bpx(text: str, cooling_w_per_m2k: float | None, max_a: float | None) -> Origin:
    """Return the origin of a cell from a BPX file, with the file's own cooling and degradation.

    Args:
        text: The file's JSON.
        cooling_w_per_m2k: The cooling that the user gave, if any. It replaces the file's.
        max_a: The current limit that the user gave, if any.

    Raises:
        InputError: If the file is bad, or PyBaMM isn't installed.
    """
    bpx = checked_bpx(text)
    lost = read_degradation(bpx.degradation)
    source = ["Derived by optcharge from PyBaMM's DFN, with the BPX file under [physics]."]
    if cooling_w_per_m2k:
        source.append(_given_cooling(cooling_w_per_m2k, bpx.cooling))
    elif bpx.cooling:
        cooling_w_per_m2k = _usable_cooling(bpx.cooling)
        source.append(f"The cooling of {cooling_w_per_m2k:g} W/m²K is the file's.")
    if lost:
        source.append(f"By the file's {DEGRADATION_KEY}, the cell has lost {lost}.")

    notes = list(bpx.notes)
    unused = unused_names(bpx)
    if unused:
        note = Note(f"what is no parameter of the DFN isn't used: {listed(unused)}", USER_DEFINED)
        warn(*note)
        notes.append(note)
    assumed = _defaults_taken(cooling_w_per_m2k, max_a)
    assumed += [f"{note.key}: {note.reason}." for note in notes]
    physics = Physics(
        bpx=text,
        cooling_w_per_m2k=cooling_w_per_m2k or ASSUMED_COOLING_W_PER_M2K,
        degradation=bool(bpx.degradation),
    )
    return Origin(physics, " ".join(source), " ".join(assumed) or None)


def _given_cooling(w_per_m2k: float, stated: StatedCooling | None) -> str:
    """Word the user's cooling, and warn if it replaces another of the file's."""
    sentence = f"The cooling of {w_per_m2k:g} W/m²K was given"
    if stated is None or stated.w_per_m2k == w_per_m2k:
        return f"{sentence}."
    warn(f"isn't used: the cooling is {w_per_m2k:g}, which {COOLING_FLAG} sets", stated.key)
    return f"{sentence}, in place of the file's heat transfer coefficient, {stated.w_per_m2k:g}."


def _usable_cooling(stated: StatedCooling) -> float:
    if not stated.w_per_m2k > 0:
        fix = f"correct it, or give {COOLING_FLAG}, as 0.01 for an insulated cell"
        raise InputError(f"must be a number above zero; {fix}", stated.key)
    return stated.w_per_m2k


def _defaults_taken(cooling_w_per_m2k: float | None, max_a: float | None) -> list[str]:
    sentences = []
    if cooling_w_per_m2k is None:
        sentences.append(f"Cooling of {ASSUMED_COOLING_W_PER_M2K:g} W/m²K.")
    if max_a is None:
        sentences.append("The current limit.")
    return sentences
