"""EEGNet and its tuned variant. The models of the validation folds vote."""

from calibrate.recipe import EVOKED, ONGOING, Member, Recipe
from calibrate.recipes.signals import usual
from calibrate.trainer import Descent, Schedule
from models.eegnet import EEGNet

SCHEDULE = Schedule(epochs=80, max_steps=600, learning_rate=5e-3, decay=True)
MEMBER = Member("eegnet", Descent(EEGNet, SCHEDULE), "vote")
EEGNET = Recipe((*EVOKED, *ONGOING, "events"), lambda survey: usual(survey.task, MEMBER))
