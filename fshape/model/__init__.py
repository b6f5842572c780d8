"""The paper's mathematics: the varifold distance, the geodesic flow and the signal metric, each with its adjoint."""
