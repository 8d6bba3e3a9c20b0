"""Design how a lithium-ion cell is charged. The names here are the public interface; nothing else is."""

from optcharge.cells.cell import Cell, Equations
from optcharge.cells.library import builtin_cells, load_cell
from optcharge.cells.limits import Limits
from optcharge.cells.parameter import Parameter
from optcharge.cells.shepherd import Shepherd
from optcharge.cells.signals import Signals
from optcharge.cells.thermal import Thermal
from optcharge.cells.thevenin import RcPair, Thevenin
from optcharge.cells.two_capacitor import TwoCapacitor
from optcharge.files.errors import InputError
from optcharge.files.version import __version__
from optcharge.problem.problem import Charge, Objective, Problem, load_problem
from optcharge.problem.terms import Constraint, Cost
from optcharge.report.plot import plot, plot_effort
from optcharge.report.policy_plot import plot_policy
from optcharge.simulation.judge import simulate
from optcharge.simulation.profile import Profile, load_profile
from optcharge.simulation.result import Result, load_result
from optcharge.solvers.cccv import Cccv
from optcharge.solvers.dp.solver import Dp
from optcharge.solvers.ga.solver import Ga
from optcharge.solvers.library import load_solver
from optcharge.solvers.nlp.ipopt import Ipopt
from optcharge.solvers.nlp.pyomo.handover import solve_pyomo, to_pyomo
from optcharge.solvers.nlp.pyomo.solver import Pyomo
from optcharge.solvers.solve import solve
from optcharge.solvers.staged.solver import Staged
from optcharge.studies.compare import Comparison, compare, load_comparison
from optcharge.studies.pareto import Front, load_front, pareto
from optcharge.tables.design.design import design_table
from optcharge.tables.exports.saving import export_table
from optcharge.tables.table import Table, load_table

__all__ = [
    "Cccv",
    "Cell",
    "Charge",
    "Comparison",
    "Constraint",
    "Cost",
    "Dp",
    "Equations",
    "Front",
    "Ga",
    "InputError",
    "Ipopt",
    "Limits",
    "Objective",
    "Parameter",
    "Problem",
    "Profile",
    "Pyomo",
    "RcPair",
    "Result",
    "Shepherd",
    "Signals",
    "Staged",
    "Table",
    "Thermal",
    "Thevenin",
    "TwoCapacitor",
    "__version__",
    "builtin_cells",
    "compare",
    "design_table",
    "export_table",
    "load_cell",
    "load_comparison",
    "load_front",
    "load_problem",
    "load_profile",
    "load_result",
    "load_solver",
    "load_table",
    "pareto",
    "plot",
    "plot_effort",
    "plot_policy",
    "simulate",
    "solve",
    "solve_pyomo",
    "to_pyomo",
]
