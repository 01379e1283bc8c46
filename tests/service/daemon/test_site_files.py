from datetime import timedelta

from pumpwright.daemon.ports import InlineRunner
from pumpwright.daemon.reload.site_files import LoadedSite, SiteFiles
from pumpwright.model.config import runnable_config
from tests.support.control_rig import START, Rig


def write_prices(path, price, first_hour=0):
    times = (START + timedelta(hours=hour) for hour in range(first_hour, first_hour + 48))
    path.write_text("time,price\n" + "".join(f"{time.isoformat()},{price}\n" for time in times))


def priced(path):
    return {"source": "file", "file": str(path), "unit": "USD/kWh", "price": None, "periods": None}


def test_price_file_is_loaded_once_it_settles_and_a_broken_one_is_refused(tmp_path, monkeypatch):
    write_prices(path := tmp_path / "prices.csv", 0.1)
    rig = Rig(tmp_path, tariff=priced(path))
    monkeypatch.setattr(
        "pumpwright.daemon.reload.site_files.load_site", lambda _: rig.site
    )  # its tags
    files = SiteFiles(
        LoadedSite(runnable_config(rig.site), rig.tariffs, "", rig.site.path.parent), InlineRunner()
    )
    write_prices(path, 0.25)
    assert (files.poll(10.0), files.poll(10.5)) == (None, None)
    loaded = files.poll(11.0)
    assert loaded.tariffs.prices([START, START + timedelta(hours=1)]).per_kwh["P1"] == (0.25,)
    assert files.cause == "prices.csv changed"
    files.accept(loaded)
    path.write_text("<html>Service unavailable</html>")
    assert (files.poll(20.0), files.poll(21.0), files.loaded) == (None, None, loaded)
    assert "prices.csv" in files.fault.message


def test_price_file_that_has_run_out_is_alarmed(tmp_path):
    write_prices(path := tmp_path / "prices.csv", 0.1, first_hour=-50)
    rig = Rig(tmp_path, tariff=priced(path)).run(2)
    assert (list(rig.alarms), rig.status.state) == (["prices"], "plan")
