"""The `[tariff]` table of a first site file: the model's prices, or else an example."""

from collections.abc import Iterator
from statistics import fmean

from pumpwright.tariffs.guesses import mean_model_prices, unpriced_pump_notes
from pumpwright_adapters.epanet.network import Network
from pumpwright_adapters.errors import list_names

_DEAREST_LIKELY_PRICE = 1.5  # per kWh; above it, the model may be pricing in cents

_MODEL_TARIFF = """\
[tariff]
source = "model"  # the prices in its [ENERGY] section
# scale = 0.01  # if those are in cents
"""

_EXAMPLE_TARIFF = """\
[tariff]
example = true  # put in the prices from your bill, or name a price file; then remove this line
price = 0.08  # per kWh, outside every period

[[tariff.periods]]
from = "08:00"
to = "22:00"
price = 0.14
"""


def tariff_table(network: Network) -> str:
    return _MODEL_TARIFF if mean_model_prices(network) else _EXAMPLE_TARIFF


def tariff_assumptions(network: Network) -> Iterator[str]:
    if not (prices := mean_model_prices(network)):
        yield (
            f"The model has no tariff for {list_names(list(network.pumps))}. Replace the example "
            "[tariff]: it plans, but it cannot control the plant or show a saving."
        )
        return
    yield from unpriced_pump_notes(network, network.pumps)
    if (price := fmean(prices.values())) > _DEAREST_LIKELY_PRICE:
        yield f"The model's mean price is {price:.3g} a kWh. If that is in cents, set tariff.scale."
