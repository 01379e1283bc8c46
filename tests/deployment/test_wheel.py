import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]

USERS_FILES = (
    "config/compose/.env",
    "config/sites/state/opcua-key.pem",
    "config/sites/north.toml",
    "config/networks/north.inp",
    "secrets.env",
)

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


def test_the_wheel_holds_the_shipped_files_and_the_whole_page_and_nothing_of_the_users(tmp_path):
    source = tmp_path / "source"
    for folder in ("adapters", "config", "service", "simulator"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for name in USERS_FILES:
        (source / name).parent.mkdir(exist_ok=True)
        (source / name).write_text("secret")
    built = ("--wheel", "--sdist", "--no-isolation", "--outdir", tmp_path)
    run("-m", "build", *built, source, cwd=tmp_path)
    (wheel,), (sdist,) = tmp_path.glob("*.whl"), tmp_path.glob("*.tar.gz")
    with zipfile.ZipFile(wheel) as wheel_file, tarfile.open(sdist) as sdist_file:
        names = wheel_file.namelist() + sdist_file.getnames()
    assert [name for name in names if name.endswith(USERS_FILES)] == []
    listed = subprocess.run(["git", "ls-files", "config"], cwd=ROOT, capture_output=True, text=True)
    assert [n for n in listed.stdout.split() if f"pumpwright_adapters/{n}" not in names] == []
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
