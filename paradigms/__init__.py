"""What the participant does: state machines, with their PsychoPy views apart."""
