import pytest

from pumpwright_adapters.errors import InputError
from tests.support.sites import make_site

PLC = {"plc": {"protocol": "modbus", "url": "tcp://127.0.0.1:5020"}}
BIT = {"via": "plc", "table": "discrete", "address": 0}


def test_what_follows_from_interlocks_is_worked_out(tmp_path):
    pumps = {"P1": {"excludes": ["P4"]}, "P2": {"requires": ["P1"]}, "P3": {"requires": ["P2"]}}
    pumps = {name: pumps.get(name, {}) | {"always_on": False} for name in (*pumps, "P4")}
    interlocks = make_site(tmp_path, pumps=pumps).interlocks
    assert interlocks.requires["P3"] == {"P1", "P2"}
    assert interlocks.excludes["P4"] == {"P1", "P2", "P3"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pumps": {"P1": {"requires": ["P9"]}}}, "P9 is not listed under"),
        ({"pumps": {"P1": {"requires": ["P1"]}}}, "none of them could start first"),
        ({"pumps": {"P1": {"requires": ["P2"]}, "P2": {"requires": ["P1"]}}}, "could start first"),
        ({"pumps": {"P1": {"requires": ["P2"], "excludes": ["P2"]}}}, "could never run"),
        ({"pumps": {"P1": {"excludes": ["P2"]}, "P2": {"always_on": True}}}, "is always_on"),
        (
            {
                "pumps": {"P1": {"requires": ["P2"]}},
                "stations": {"one": {"pumps": ["P1"], "permit": BIT}},
                "connections": PLC,
            },
            "handed over apart",
        ),
        ({"links": {"NOWHERE": {"max_flow_lps": 1}}}, "has no link NOWHERE"),
        ({"links": {"P1": {"min_flow_lps": 2, "max_flow_lps": 1}}}, "is above max_flow_lps"),
        ({"links": {"P1": {"status": BIT}}, "connections": PLC}, "it is scheduled"),
    ],
)
def test_a_rule_that_could_not_be_kept_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        make_site(tmp_path, **tables)
