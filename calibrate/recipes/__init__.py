"""How each model is fitted: one module for each entry in the ``bci.models`` group."""
