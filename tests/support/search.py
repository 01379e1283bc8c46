"""The parts of the planner, set up one by one."""

import math

from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.search.driver import group_pumps
from pumpwright.planning.search.incumbent import Incumbent


def context_for(request, controls=None):
    """A search that has simulated its first guess, or these controls, and grouped its pumps."""
    plant = EpanetPlant(request)
    problem = Problem(request, plant.pressure_nodes)
    controls = plant.first_guess(problem) if controls is None else controls
    run = plant.run(controls)
    evaluator = Evaluator(problem, estimate_cost_scale(problem, run))
    return group_pumps(Incumbent(evaluator, plant, evaluator(controls, run), math.inf))
