"""`expand` with types that are radios: coverage comes from the propagation model.

`options` lists what could be built where, `signals` whom each option covers, and `formulation`
poses the choice to the shared engine.
"""
