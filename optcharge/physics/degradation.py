"""The degradation that a BPX file states, and the DFN's parameters for a cell that has it.

Each loss is relative to the new cell that the file's parameters describe. A loss of active material
(LAM) shrinks an electrode's share of it. The loss of lithium inventory (LLI) is of all the lithium
in both electrodes, as PyBaMM counts it, so it includes any that went with the lost material.
"""

import warnings
from typing import Any, NamedTuple

from optcharge.files.errors import InputError, suggestion, warn
from optcharge.files.spec import as_number

KEY = "State.Degradation"
LOSS_KEYS = ("LLI", "LAM: Negative electrode", "LAM: Positive electrode")
FULL_STOICHIOMETRY = 0.995


class Degradation(NamedTuple):
    """The shares, from 0 to 1, that an aged cell has lost of its lithium and of each electrode."""

    lithium: float
    anode: float
    cathode: float

    def __str__(self) -> str:
        lithium, anode, cathode = (f"{100 * share:.4g}%" for share in self)
        return f"{lithium} of its lithium, {anode} of its anode and {cathode} of its cathode"


def read_degradation(section: Any) -> Degradation | None:
    """Return the losses in a BPX file's Degradation section, or None if there are none.

    Files give them as fractions or as percentages, and BPX's schema has no unit for them. They are
    percentages if any is 1 or more, which no fraction can be.

    Raises:
        InputError: If a key is unknown or missing, or a loss is out of range.
    """
    if not section:
        return None
    if not isinstance(section, dict):
        raise InputError(f"must be a section with the keys {', '.join(LOSS_KEYS)}", KEY)
    for name in section:
        if name not in LOSS_KEYS:
            raise InputError(f"unknown key; {suggestion(name, LOSS_KEYS)}", f"{KEY}.{name}")
    losses = [_loss(section.get(name), f"{KEY}.{name}") for name in LOSS_KEYS]
    if not any(losses):
        return None
    whole = 100 if max(losses) >= 1 else 1
    return Degradation(*(loss / whole for loss in losses))


def _loss(value: Any, key: str) -> float:
    if isinstance(value, dict) and len(value) == 1:  # By the name of the electrode's one material.
        (value,) = value.values()
    if value is None:
        raise InputError("is missing; add it, as 0 if there is no such loss", key)
    try:
        loss = as_number(value)
    except InputError as error:
        raise InputError(error.reason, key) from None
    if not 0 <= loss < 100:
        raise InputError(f"must be the share lost, such as 0.05 for 5%, not {loss:g}", key)
    return loss


def aged_values(pybamm: Any, new: Any, lost: Degradation) -> Any:
    """Return a copy of PyBaMM's parameter values for a new cell, with these losses.

    Raises:
        InputError: If the aged electrodes can't span the cell's voltage limits.
    """
    symbols = pybamm.LithiumIonParameters()
    lithium_ah = new.evaluate(symbols.Q_Li_particles_init) * (1 - lost.lithium)
    anode_ah = new.evaluate(symbols.n.Q_init) * (1 - lost.anode)
    cathode_ah = new.evaluate(symbols.p.Q_init) * (1 - lost.cathode)
    # Only the total of lithium counts here, since each charge shares it out anew by its SOC.
    stoichiometry = float(lithium_ah / (anode_ah + cathode_ah))

    aged = new.copy()
    for side, share_lost in (("negative", lost.anode), ("positive", lost.cathode)):
        fraction_key = f"{side.title()} electrode active material volume fraction"
        most_mol_per_m3 = new[f"Maximum concentration in {side} electrode [mol.m-3]"]
        changes = {
            fraction_key: new[fraction_key] * (1 - share_lost),
            f"Initial concentration in {side} electrode [mol.m-3]": stoichiometry * most_mol_per_m3,
        }
        aged.update(changes)
    try:
        with warnings.catch_warnings(action="ignore"):
            _, anode_full, _, _ = pybamm.lithium_ion.get_min_max_stoichiometries(aged)
    except (ValueError, pybamm.SolverError):
        reason = f"a cell that has lost {lost} can't span its voltage cut-offs"
        raise InputError(f"{reason}; check the losses", KEY) from None
    if anode_full > FULL_STOICHIOMETRY:
        reason = "the aged anode fills before the upper cut-off, and SOC 1 is where it does"
        warn(f"{reason}; charging on to that voltage would plate lithium", KEY)
    return aged
