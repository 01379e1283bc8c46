from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from pumpwright.calibration.calibrate import calibrate
from pumpwright.calibration.versions import Versions
from pumpwright_adapters.epanet.adjustments import Adjustments
from pumpwright_adapters.errors import InputError

NOW = datetime(2027, 1, 11, tzinfo=UTC)


@pytest.fixture(scope="module")
def found(hillside, week):
    return calibrate(hillside, week.rows(0, 2 * 288))


def test_going_back_and_forth_loses_no_version(tmp_path, hillside, found):
    versions = Versions(hillside, tmp_path / "state")
    assert versions.site_in_use() is hillside
    versions.add(found, NOW)
    versions.add(replace(found, adjustments=Adjustments(leak_factor=2)), NOW)
    for number, wanted in (
        (1, found.adjustments),
        (0, Adjustments()),
        (2, Adjustments(leak_factor=2)),
    ):
        Versions(hillside, tmp_path / "state").revert(number)
        assert versions.site_in_use().model.adjustments == wanted
    with pytest.raises(InputError, match="no version 3; choose from 0, 1, 2"):
        versions.revert(3)


def test_a_fit_is_not_put_on_a_model_that_was_edited_since(tmp_path, hillside, found):
    Versions(hillside, tmp_path).add(found, NOW)
    edited = replace(hillside, model=replace(hillside.model, text=hillside.model.text + ";\n"))
    assert Versions(edited, tmp_path).site_in_use() is edited
    with pytest.raises(InputError, match="no version 1"):
        Versions(edited, tmp_path).revert(1)


def test_old_versions_are_thinned_and_the_first_and_latest_stay(tmp_path, hillside, found):
    versions = Versions(hillside, tmp_path)
    for day in range(100):
        versions.add(found, NOW + timedelta(days=day))
    numbers = [version.number for version in versions.all()]
    assert (len(numbers), numbers[0], numbers[-30:]) == (60, 1, list(range(71, 101)))


@pytest.mark.parametrize("text", ["{", '{"format": 2}', '{"format": 1, "versions": [{}]}'])
def test_a_damaged_or_newer_file_is_reported_and_left_alone(tmp_path, hillside, found, text):
    versions = Versions(hillside, tmp_path)
    versions.path.write_text(text)
    with pytest.raises(InputError, match="damaged, or written by a newer"):
        versions.add(found, NOW)
    assert versions.path.read_text() == text
