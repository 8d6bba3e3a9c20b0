"""A few constant currents, by dynamic programming over a database (Zhang et al., Energies 7 (2014) 6783, section 4)."""
