"""What a veto is worth (Dal Seno, Matteucci and Mainardi, 2010).

A right command is a step forward and a wrong one a step back, since it must be undone. With a
main decoder of accuracy p, and a veto that passes a share rC of right commands and stops a share
rE of wrong ones, each command moves ``p rC - (1 - p)(1 - rE)`` steps, against ``2p - 1`` without.
"""


def gain(accuracy: float, recall_correct: float, recall_error: float) -> float:
    """Progress with the veto over progress without it. Below 1 the veto does harm."""
    progress = accuracy * recall_correct - (1 - accuracy) * (1 - recall_error)
    return progress / (2 * accuracy - 1)


def best_threshold(accuracy: float, error_prior: float) -> float:
    """The probability of error above which a veto pays, for a calibrated ErrP decoder.

    It pays when the command is more likely wrong than right, which is when the likelihood ratio
    exceeds ``p / (1 - p)``. ``error_prior`` is the error rate that the probabilities assume.
    """
    wrong, right = error_prior * accuracy, (1 - error_prior) * (1 - accuracy)
    return wrong / (wrong + right)
