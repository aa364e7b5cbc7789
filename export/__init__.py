"""C, FMU and MATLAB output, from templates."""
