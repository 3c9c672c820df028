"""The arithmetic of gaga-glm, on natural logs of the values.

The log of a gamma value with shape alpha is taken as normal, with a precision of about alpha - 1/2. A gene's group
effects are a point *theta* in the coordinates of `effects.contrast_basis`, in which no group is the reference.
"""
