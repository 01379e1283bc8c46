"""The whole study: the experiment, then the search from its optimum, then the changed model."""

from dataclasses import dataclass, replace

from pumpwright.studies.parallel import Workers
from pumpwright.studies.pressure.case import Case, DesignResult
from pumpwright.studies.pressure.experiment import Experiment, run_experiment
from pumpwright.studies.pressure.flows import Flows
from pumpwright.studies.pressure.placement import Placement, Placer
from pumpwright.studies.pressure.trimming import Trimmer
from pumpwright_adapters.epanet.design.edits import Edits
from pumpwright_adapters.epanet.design.inp_editor import edited_text
from pumpwright_adapters.epanet.model import Model, parse_model


@dataclass(frozen=True)
class Study:
    case: Case
    before: DesignResult
    experiment: Experiment | None
    placement: Placement | None
    edits: Edits  # none, if nothing that was tried is better
    changed: Model
    after: DesignResult  # a day of `changed`, read back from its text

    @property
    def simulations(self) -> int:
        return 2 + sum(part.simulations for part in (self.experiment, self.placement) if part)


def run_study(case: Case, flows: Flows, workers: Workers) -> Study:
    edits, experiment, placement = Edits(), None, None
    before = best = case.simulate(edits)
    if case.settings.factor:
        experiment = run_experiment(case, flows, before, workers)
        if experiment.refined.outcome.score(before) < before.score(before):
            edits = experiment.factors.edits(experiment.refined.levels)
            best = experiment.refined.outcome
    if search := case.settings.search:
        trimmer = Trimmer(case, flows, edits, before, search.max_booster_head_m)
        placement = Placer(trimmer, search, workers).run(edits.devices)
        if placement.best.outcome.score(before) < best.score(before):
            edits = replace(edits, devices=placement.best.devices)
    changed = parse_model(edited_text(case.model, edits), "the changed model")
    return Study(case, before, experiment, placement, edits, changed, case.replay(changed))
