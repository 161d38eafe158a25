"""Free vibration and linear buckling."""
