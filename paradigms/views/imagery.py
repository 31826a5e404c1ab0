"""A fixation cross with one arm per class. Evidence fills an arm towards its end."""

from typing import Any

from paradigms.views.canvas import Canvas

_DIRECTIONS = {"left": (-1, 0), "right": (1, 0), "hands": (0, 1), "feet": (0, -1)}
_ANGLES = {(1, 0): 0, (0, -1): 90, (-1, 0): 180, (0, 1): 270}
WORDS = {
    "left": "Left hand",
    "right": "Right hand",
    "hands": "Both hands",
    "feet": "Both feet",
    "idle": "Relax",
}
_START, _LENGTH, _THICKNESS = 0.07, 0.22, 0.06


class ImageryView:
    def __init__(self, canvas: Canvas, settings: dict[str, Any]) -> None:
        self._canvas, self._words = canvas, WORDS | settings["text"]["labels"]
        self._cross = [canvas.box("foreground", size) for size in ((0.06, 0.006), (0.006, 0.06))]
        self._outline = canvas.box("dim", (1, 1), hollow=True)
        self._fill = canvas.box("active", (1, 1))
        self._needle = canvas.box("foreground", (1, 1))
        self._arrow = canvas.arrow("active", 0.24)

    def draw(self, state: dict[str, Any]) -> None:
        classes = state["classes"]
        directions = _directions(classes)
        if result := state.get("result"):
            self._arrow.ori = _ANGLES[directions[result]]
            self._arrow.draw()
            self._name(result, "active", -0.2)
            return
        for part in self._cross:
            part.draw()
        if "cue" not in state:
            return
        for index, name in enumerate(classes):
            if "filled" in state:
                _arm(self._fill, directions[name], 0, min(state["filled"][index], 1))
                now = state["now"][index]
                _arm(self._needle, directions[name], 0.98 * now, 0.98 * now + 0.02)
            _arm(self._outline, directions[name], 0, 1)
        if state["cue"]:  # a mark on its arm would draw attention there, and pass for imagery
            has_lower_arm = (0, -1) in directions.values()
            self._name(state["cue"], "goal", -0.36 if has_lower_arm else -0.11)

    def _name(self, name: str, color: str, y: float) -> None:
        self._canvas.text(self._words.get(name, name), color, 0.055, (0, y)).draw()


def _directions(classes: list[str]) -> dict[str, tuple[int, int]]:
    """The usual classes have their own direction. Others take what is free."""
    free = (direction for name, direction in _DIRECTIONS.items() if name not in classes)
    return {name: _DIRECTIONS.get(name) or next(free) for name in classes}


def _arm(box: Any, direction: tuple[int, int], start: float, stop: float) -> None:
    if stop > start:
        middle, length = _START + _LENGTH * (start + stop) / 2, _LENGTH * (stop - start)
        box.pos = direction[0] * middle, direction[1] * middle
        box.size = (length, _THICKNESS) if direction[0] else (_THICKNESS, length)
        box.draw()
