"""C and MATLAB output, from templates."""
