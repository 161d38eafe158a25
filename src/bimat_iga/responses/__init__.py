"""From solved fields to numbers: compliance, volume, stresses, temperatures, modes and users' integrals."""
