import json
import subprocess
import sys

import pytest
from runs import events

import bci
from bci.events import Proposal


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """As a new user would run it, from a folder with a models.py of their own."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "models.py").write_text("raise SystemExit('the wrong models')")
    line = [sys.executable, "-m", "bci", "demo", "--headless", "--fast", "--json", "--out", "out"]
    result = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder / "out", json.loads(result.stdout)


def test_the_demo_vetoes_more_of_the_wrong_commands_than_of_the_right(demo):
    folder, run = demo
    assert run["simulated"]
    assert run["proposed"] == run["committed"] + run["vetoed"] == 60
    assert run["wrong_committed"] / run["committed"] < run["wrong_proposed"] / run["proposed"]
    assert {"mi.onnx", "errp.onnx", "report.html"} <= {path.name for path in folder.iterdir()}
    assert bci.verify(folder / "session.xdf").ok


def test_the_report_shows_the_run_in_a_browser(demo, browser):
    folder, run = demo
    page = browser.new_page()
    page.goto((folder / "report.html").as_uri())
    verdict = page.inner_text(".verdict")
    assert "Simulated" in verdict
    assert f"{run['vetoed']} vetoed and {run['committed']} committed" in verdict
    assert page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)") == [True] * 3
    page.click("summary")
    assert page.locator("details tr").count() == len(events(folder / "session.xdf", Proposal)) + 1


def test_the_demo_replaces_nothing_unasked(demo, command):
    result = command("demo", "--fast", "--out", demo[0])
    assert result.returncode == 2
    assert "--force" in result.stderr
