"""The veto: hold each command until its ErrP has been judged, then commit it or not."""

from bci.veto.gate import Case, feedback_label
from bci.veto.rule import Outlook

__all__ = ["Case", "Outlook", "feedback_label"]
