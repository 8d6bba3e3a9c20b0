"""Direct collocation: the OCP as a nonlinear program (NLP), solved through CasADi or Pyomo.

`refinement` has the loop over meshes. `collocation` and `point` write the program on one mesh, and
`ipopt` or `pyomo` solves it.
"""
