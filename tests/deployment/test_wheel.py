import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

USE_IT = """
import re, sys
from http.client import HTTPConnection
sys.path.insert(0, sys.argv[1])
import pumpwright, pumpwright_simulator
from pumpwright.site.loading import load_site
from pumpwright.web.server import StatusServer
from pumpwright_adapters.shipped import shipped_path
from pumpwright_adapters.store.store import Store

for path in (pumpwright.__file__, pumpwright_simulator.__file__, shipped_path("sites")):
    assert str(path).startswith(sys.argv[1]), path
server = StatusServer(load_site(shipped_path("sites/salvador.toml")), Store(None), "127.0.0.1:0")
server.start()
link = HTTPConnection(server.url.removeprefix("http://"))

def get(path):
    link.request("GET", path)
    answer = link.getresponse()
    assert answer.status == 200, path
    return answer.read().decode()

assets = re.findall(r'(?:src|href)="(.+?)"', get("/"))
assert len(assets) >= 4
for asset in assets:
    assets += {"page/" + name for name in re.findall(r'from "\\./(.+?)"', get("/" + asset))}
assert "MIT" in get("/page/uplot/LICENSE")
"""


def run(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_wheel_holds_the_demo_site_and_the_whole_page(tmp_path):
    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    target = tmp_path / "installed"
    run(
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--no-compile",
        "--target",
        target,
        wheel,
        cwd=tmp_path,
    )
    run("-c", USE_IT, target, cwd=tmp_path)
    packages = {path.name for path in target.iterdir()} - {"bin"}
    assert all(name.startswith("pumpwright") for name in packages)
    assert not [*target.rglob(".env"), *target.rglob("*.db")]
