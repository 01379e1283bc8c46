"""The daemon as users start it, against devices that share no code with its simulator."""

from tests.support.peers import float_words, libmodbus_slave
from tests.support.programs import PUMPWRIGHT, free_port, started, wait_until
from tests.support.sites import write_site

PUMPS = ("BIG", "SMALL", "BOOST")
WRITE_FUNCTIONS = (5, 6, 15, 16)


def at(table, address, **keys):
    return {"via": "plc", "table": table, "address": address, **keys}


def wired_site(folder, port, mode, pumps, **tables):
    return write_site(
        folder,
        "hillside",
        control={"mode": mode, "scan_seconds": 0.2},
        web={"listen": f"127.0.0.1:{free_port()}"},
        connections={"plc": {"protocol": "modbus", "url": f"tcp://127.0.0.1:{port}"}},
        zones={"town": {"demand": at("input", 4, type="float32", unit="m3/h")}},
        tanks={
            "LOWER": {"level": at("input", 0, type="float32", unit="m")},
            "UPPER": {"level": at("input", 2, type="float32", byte_order="CDAB", unit="ft")},
        },
        pumps=pumps,
        **tables,
    )


def fill(slave):
    slave.put("input", 0, *float_words(3.5), *float_words(8.2)[::-1], *float_words(120))


def writes(slave):
    return sum(slave("count", function) for function in WRITE_FUNCTIONS)


def let_scans_pass(slave, scans=5):
    seen = slave("count", 4)
    wait_until(lambda: slave("count", 4) >= seen + scans, "some scans")


def test_a_plc_is_commanded_only_in_auto_mode_and_with_the_permit(tmp_path):
    port, overrides = free_port(), tmp_path / "site.overrides.toml"
    pumps = {
        name: {"run": at("coil", n), "setpoint": at("holding", n + 1, full_speed=500)}
        for n, name in enumerate(PUMPS)
    }
    handover = {"heartbeat": at("holding", 0), "permit": at("discrete", 0)}
    # Nothing listens for the historian: its outage must not touch control.
    historian = {"url": f"http://127.0.0.1:{free_port()}", "database": "pumpwright"}
    site = wired_site(tmp_path, port, "advisory", pumps, handover=handover, historian=historian)
    with libmodbus_slave(tmp_path, "tcp", port) as plc:
        fill(plc)
        plc.put("discrete", 0, 1)
        with started(*PUMPWRIGHT, "run", site) as daemon:
            let_scans_pass(plc, 10)
            assert writes(plc) == 0

            overrides.write_text('mode = "auto"\n[[override]]\npump = "BIG"\nspeed = 0.9\n')
            wait_until(lambda: (plc("coil", 0), plc("holding", 1)) == (1, 450), "the override")
            beat = plc("holding", 0)
            wait_until(lambda: plc("holding", 0) >= beat + 3, "the heartbeat")
            for n in range(len(PUMPS)):
                assert not plc("coil", n) or 400 <= plc("holding", n + 1) <= 500

            plc.put("discrete", 0, 0)
            let_scans_pass(plc)
            before = writes(plc)
            let_scans_pass(plc)
            assert writes(plc) == before
        assert daemon.returncode == 0


def test_a_drive_with_no_plc_is_started_and_refreshed(tmp_path):
    port = free_port()
    (tmp_path / "site.overrides.toml").write_text('[[override]]\npump = "BIG"\nspeed = 0.9\n')
    pumps = {"BIG": {"drive": {"via": "plc", "profile": "abb-580"}}, "SMALL": None, "BOOST": None}
    with libmodbus_slave(tmp_path, "tcp", port) as drive:
        fill(drive)
        drive.put("holding", 3, 0x0231)
        with started(*PUMPWRIGHT, "run", wired_site(tmp_path, port, "auto", pumps)):
            wait_until(lambda: drive("holding", 0) == 0x047F, "the start")
            assert drive("holding", 1) == 18000
            before = writes(drive)
            wait_until(lambda: writes(drive) >= before + 3, "the control word's refresh")
            drive.put("holding", 3, 0x0238)  # tripped
            wait_until(lambda: drive("holding", 0) == 0x047E, "the stop word")
