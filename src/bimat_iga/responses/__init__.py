"""From displacements to numbers: compliance, volume, stress measures, users' integrals."""
