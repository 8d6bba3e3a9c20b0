"""A charge of a few constant currents, after section 4 of Zhang et al., Energies 7 (2014) 6783.

`optimiser` runs three steps:

1. `database` records what each constant current does between two SOCs, on the grid of `layout`.
2. `search` joins those fragments into whole charges, by dynamic programming.
3. `refine` moves the best charge off the grid, to the nearest optimum.

`rules` can take the place of the first two, and fits stages to the continuous optimum.
"""
