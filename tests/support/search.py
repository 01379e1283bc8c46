"""The parts of the planner, set up one by one."""

import math

from pumpwright.planning.evaluation import Evaluator
from pumpwright.planning.objective import estimate_cost_scale
from pumpwright.planning.plant.epanet import EpanetPlant
from pumpwright.planning.problem import Problem
from pumpwright.planning.search.budget import Budget
from pumpwright.planning.search.incumbent import Incumbent
from pumpwright.planning.search.loop import context_of


def context_for(request, controls=None):
    """A search that has simulated its first guess, or these controls, and grouped its pumps."""
    plant = EpanetPlant(request)
    problem = Problem(request, plant.pressure_nodes)
    controls = plant.first_guess(problem) if controls is None else controls
    run = plant.run(controls)
    evaluator = Evaluator(problem, estimate_cost_scale(problem, run))
    first = evaluator(controls, run)
    return context_of(Incumbent(evaluator, plant, first), first, Budget(math.inf))
