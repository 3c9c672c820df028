"""The stages of gaga-glm, arrays in and arrays out. docs/gaga-glm.md has the model.

`estimation` runs the stages that know the likelihood, and ends in `Estimates`. `effects` and `prior` begin there, and
know only the question. All logarithms are natural.
"""
