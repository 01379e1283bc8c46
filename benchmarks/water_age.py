"""The estimate of water age against EPANET's own simulation of it, through wntr.

    python benchmarks/water_age.py [MODEL.inp ...]

Each model runs on its own controls for three weeks. The figures are means over the last week.
"""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import wntr

from pumpwright.model.storage import Storage
from pumpwright_adapters.epanet.model import read_model
from pumpwright_adapters.epanet.supply_graph import supply_graph
from pumpwright_adapters.shipped import shipped_path

DAYS = 21


def ages_h(path, days=DAYS):
    """By tank: the estimate, and EPANET's."""
    network = read_model(path).network
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.quality.parameter = "AGE"
    model.options.time.duration, model.options.time.report_timestep = days * 86400, 3600
    with tempfile.TemporaryDirectory() as scratch:
        found = wntr.sim.EpanetSimulator(model).run_sim(str(Path(scratch, "age")))
    tanks, graph = list(network.tanks), supply_graph(network)
    level_m = found.node["pressure"][tanks].to_numpy(float)
    demand_m3 = 3.6 * graph.demand_lps(
        network.consumers, np.arange(0, days * 86400, 300).reshape(-1, 12)
    )
    storage = Storage(graph, np.ones(days * 24), demand_m3)
    estimated = storage.ages_h(level_m, dict.fromkeys(tanks, 0.0))
    simulated = found.node["quality"][tanks].to_numpy(float) / 3600
    last = slice(-days // 3 * 24, None)
    pairs = zip(estimated[last].mean(axis=0), simulated[last].mean(axis=0), strict=True)
    return dict(zip(tanks, pairs, strict=True))


def main():
    library = Path(find_spec("wntr").origin).parent / "library" / "networks"
    shipped = [shipped_path("networks/hillside.inp"), library / "Net1.inp", library / "Net3.inp"]
    for path in map(Path, sys.argv[1:] or shipped):
        for tank, (ours, theirs) in ages_h(path).items():
            print(
                f"{path.stem:18} {tank:6} {ours:6.1f} h {theirs:6.1f} h {ours / theirs - 1:+7.1%}"
            )


if __name__ == "__main__":
    main()
