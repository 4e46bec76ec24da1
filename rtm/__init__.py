"""Physics: lines, cross sections, atmosphere, rays, emission and its adjoint."""
