"""One thread's copy of the model, for probes. Of a large network, it is a skeleton."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pumpwright.model.session import EpanetSession
from pumpwright.planning.plant.interface import Responses
from pumpwright.planning.request import PlanRequest
from pumpwright.site.site import Site
from pumpwright_adapters.epanet.engine import LinkState
from pumpwright_adapters.units import Floats, Ints

_SKELETON_FROM_NODES = 150
_IN_OPERATION_FROM_NODES = 600  # a re-plan is quick, and has no later round to correct an error


def has_skeleton(request: PlanRequest) -> bool:
    """Leaks depend on the pressure at every junction, so a network that has them stays whole."""
    site = request.site
    from_nodes = _IN_OPERATION_FROM_NODES if request.running else _SKELETON_FROM_NODES
    leaks = site.model.has_leaks or site.settings.leakage
    return len(site.network.junctions) > from_nodes and not leaks


class Prober:
    """It is opened when it is first needed. Pressures are those of `nodes`."""

    def __init__(
        self, site: Site, nodes: Sequence[str], tolerance_lps: float, *, skeleton: bool = False
    ) -> None:
        self._is_skeleton = skeleton
        self._site, self._nodes, self._tolerance_lps = site, nodes, tolerance_lps
        self._moment: object = None  # what the engine is set to
        self.solves = 0

    def solve(
        self,
        model_s: int,
        factors: Mapping[str, float],
        states: Mapping[str, LinkState],
        level_m: Floats,
        controls: Floats,
    ) -> Responses:
        """A skeleton's pressures are out by a constant for each node and moment."""
        session, moment = self._session, (model_s, factors, states)
        engine, recorder, network = session.engine, session.recorder, self._site.network
        prices_leaks = self._site.settings.leakage is not None
        responsive = {n: s for n, s in states.items() if n in network.responsive_links}
        known, leaks_lps, undelivered_lps, last_m = [], [], [], None
        for levels_m, settings in zip(level_m.tolist(), controls.tolist(), strict=True):
            if self._moment != moment:
                self._moment, last_m = moment, None
                session.set_demand(model_s, factors)
                engine.restore_links(states)
            elif responsive:
                engine.restore_links(responsive)
            if levels_m != last_m:
                engine.set_levels(last_m := levels_m)
            session.set_controls(settings)
            known.append(engine.solve_with_rules())
            recorder.take()
            recorder.take_pressures()
            leaks_lps.append(session.leak_lps() if prices_leaks else 0.0)
            if network.pressure_driven:
                undelivered_lps.append(session.undelivered_lps())
            if not known[-1]:
                session.reset()  # its flows are no guess for the next case
                self._moment = None
        self.solves += len(known)
        found = recorder.records()
        return Responses(
            known=np.array(known),
            inflow_lps=found.inflow_lps,
            power_kw=found.power_kw,
            flow_lps=found.flow_lps,
            source_lps=found.source_lps,
            link_lps=found.link_lps,
            leak_lps=np.array(leaks_lps),
            undelivered_lps=np.array(undelivered_lps).reshape(len(known), -1),
            pressure_m=self._at_nodes(recorder.pressures_m()),
        )

    @cached_property
    def _session(self) -> EpanetSession:
        """Links stay as they were in the run, but for those that respond to what is probed."""
        site = self._site
        held = {*site.uncommanded} - site.network.responsive_links
        session = EpanetSession(site, widened=True, also_released=held, skeleton=self._is_skeleton)
        session.engine.set_flow_tolerance(self._tolerance_lps)
        return session

    def _at_nodes(self, pressure_m: Floats) -> Floats:
        if self._is_skeleton:
            return np.asarray((self._spread @ pressure_m.T).T)
        return pressure_m.take(self._indexes, axis=1)

    @cached_property
    def _indexes(self) -> Ints:
        return self._site.network.junction_indexes(self._nodes)

    @cached_property
    def _spread(self) -> Any:
        """By node and junction of the skeleton: the share of a change in pressure that it takes."""
        from scipy.sparse import csr_array  # scipy is slow to import

        skeleton = self._session.engine.skeleton
        assert skeleton is not None
        shares = [skeleton.shares[node] for node in self._nodes]
        values = [share for each in shares for share in each.values()]
        columns = skeleton.network.junction_indexes(name for each in shares for name in each)
        firsts = np.cumsum([0, *map(len, shares)])
        return csr_array((values, columns, firsts), (len(shares), len(skeleton.network.junctions)))
