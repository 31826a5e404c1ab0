"""PsychoPy views. They draw a scene's state and know nothing else.

A view is a class in the entry-point group ``bci.views``, made as ``View(canvas, settings)`` with
the paradigm's settings as a dict. Its ``draw(state)`` is called for every frame, so it should
build its stimuli once.
"""
