"""The report of one calibration."""

from calibrate.report import page
from calibrate.training import Calibration


def render(calibration: Calibration) -> str:
    return page.render("calibration.html", title="Calibration", spec=calibration.spec)
