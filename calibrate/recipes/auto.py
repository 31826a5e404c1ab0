"""The default: a blend of the models that do best on little data."""

from calibrate.recipe import EVOKED, ONGOING, Plan, Recipe
from calibrate.recipes import tangent, toeplitz, xdawn
from calibrate.recipes.signals import usual
from calibrate.survey import Survey


def _plan(survey: Survey) -> Plan:
    if survey.task in EVOKED:
        return usual(survey.task, toeplitz.MEMBER, xdawn.MEMBER)
    if survey.task == "events":
        return usual(survey.task, toeplitz.MEMBER)
    return usual(survey.task, tangent.MEMBER)


AUTO = Recipe((*EVOKED, *ONGOING, "events"), _plan)
