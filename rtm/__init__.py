"""Physics: lines, cross sections, atmosphere, rays, emission and its adjoint.

The modules are imported one by one, so that reading a file does not load the compiler.
"""
