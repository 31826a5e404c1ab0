import json
import os
import tomllib
from pathlib import Path

import runs
from handmade import errp_decoder, imagery_decoder

from bci.events import Verdict

EXAMPLE = Path(__file__).parents[2] / "examples" / "yes_no"


def test_a_labs_own_paradigm_runs_from_its_own_package(tmp_path, spawn):
    """The package is installed as pip would, but into a folder of the test's own."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    ((group, entries),) = project["entry-points"].items()
    installed = tmp_path / "yes_no-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (installed / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "mi.onnx").write_bytes(imagery_decoder().content)
    (tmp_path / "errp.onnx").write_bytes(errp_decoder().content)
    path = os.pathsep.join([str(tmp_path), str(EXAMPLE)])
    place = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": path}}

    line = "run yes-no --source sim:1 --decoder mi.onnx --errp errp.onnx --out a.xdf --fast --json"
    stdout, stderr = spawn(*line.split(), "--set=yes-no.trials=6", **place).communicate()
    assert stdout, stderr
    assert json.loads(stdout)["proposed"] == 6
    assert {v.command for v in runs.events(tmp_path / "a.xdf", Verdict)} <= {"yes", "no"}
    assert "6 verdicts" in spawn("verify", "a.xdf", **place).communicate()[0]
