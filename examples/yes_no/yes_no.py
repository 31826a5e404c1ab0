"""A lab's own paradigm: answer questions by imagining the left hand for yes, the right for no."""

from bci.events import Scene
from paradigms.base import Paradigm, ParadigmSettings
from paradigms.evidence import ImageryEvidence
from paradigms.selection import select

QUESTIONS = {"Is snow white?": "yes", "Do fish bark?": "no"}
HANDS = {"yes": "left", "no": "right"}


class YesNoSettings(ParadigmSettings, frozen=True):
    answer_s: float = 4.0


class YesNo(Paradigm):
    Settings = YesNoSettings
    commands = ("yes", "no")
    instructions = "Imagine your left hand for yes, and your right hand for no."

    def trial(self):
        stage, seconds = self.stage, self.settings.answer_s
        question = self.draw("questions", list(QUESTIONS))
        truth = QUESTIONS[question]
        yield from stage.present(Scene("message", {}, 2.0, "rest"))
        asked = Scene("message", {"text": question}, seconds, f"cue/{HANDS[truth]}")
        cue = yield from stage.present(asked)
        if stage.closed_loop:
            heard = ImageryEvidence(self.required_decoder(), ["left", "right"], cue.time)
            while stage.now < cue.time + seconds:
                yield  # wait for the next chunk of EEG
                heard.add(stage.scores)
            if heard.seconds > 1:  # without enough scores, propose nothing
                answers = {word: heard.choice()[hand] for word, hand in HANDS.items()}
                yield from select(stage, answers, self.answer, truth)

    def answer(self, word):
        return Scene("message", {"large": word}, self.settings.feedback_s)
