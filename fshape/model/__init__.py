"""The paper's mathematics, each step beside its adjoint.

Numbers of sections and equations are those of the preprint: B. Charlier, N. Charon and A. Trouvé, The fshape framework
for the variability analysis of functional shapes.
"""
