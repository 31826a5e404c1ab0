"""A cue that shows to one side draws attention there, which a decoder takes for imagery."""

import json
import os
import subprocess
import sys

import numpy as np
from PIL import Image

DRAW = """
import json, sys, msgspec
from bci.events import Scene
from bci.session.settings import ScreenSettings
from bci.sinks.screens import Open
from paradigms.cursor import CursorSettings
from paradigms.reach import ReachSettings
from paradigms.views.display import Display
settings = msgspec.to_builtins(CursorSettings(positions=21)) | msgspec.to_builtins(ReachSettings())
display = Display(Open(ScreenSettings(size=(800, 500)), ("cursor", "imagery", "reach"), settings))
for name, (view, state) in json.loads(sys.argv[1]).items():
    display.draw(Scene(view, state))
    display.canvas.window.getMovieFrame("back").save(f"{name}.png")
    display.canvas.window.flip()
"""


def states(side):
    hands = {"left": "left", "right": "right"}
    return {
        "cursor": {"cursor": 10, "target": 7 if side == "left" else 13, "cue": side},
        "imagery": {"classes": list(hands), "cue": side},
        "reach": {"targets": hands, "goal": side, "idle": False},
    }


def test_the_cues_for_left_and_right_differ_only_in_the_middle(display, tmp_path):
    scenes = {
        f"{view} {side}": (view, state)
        for side in ("left", "right")
        for view, state in states(side).items()
    }
    line = [sys.executable, "-c", DRAW, json.dumps(scenes)]
    subprocess.run(line, cwd=tmp_path, env={**os.environ, "DISPLAY": display}, check=True)
    for view in states("left"):
        left, right = (
            np.asarray(Image.open(tmp_path / f"{view} {side}.png").convert("L"), float)
            for side in ("left", "right")
        )
        columns = np.flatnonzero((left != right).any(axis=0)) - left.shape[1] / 2
        # A centred word or arrow reaches as far to one side as to the other.
        assert abs(columns).max() < 0.16 * len(left), view
        assert abs(columns.min() + columns.max()) < 10, view
