"""Nothing that a release offered may go, unless the changelog names it.

`names/` lists it, as commit 82fa6c5 offered it.
"""

from pathlib import Path

import pytest

from tests.released.surface import PARTS

NAMES = Path(__file__).parent / "names"
REMOVED = {"offline_json": ["plan.relaxed_cost"], "routes": ["/api/plan.relaxed_cost"]}


@pytest.mark.parametrize("part", sorted(path.stem for path in NAMES.iterdir()))
@pytest.mark.usefixtures("brief_search")
def test_every_released_name_is_still_offered(part, tmp_path):
    released = set((NAMES / f"{part}.txt").read_text().splitlines())
    assert sorted(released - PARTS[part](tmp_path)) == REMOVED.get(part, [])
