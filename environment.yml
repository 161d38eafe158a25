# These are the compiled libraries, from conda-forge. pip then adds bimat-iga itself: see docs/install.md.
name: bimat-iga
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - fenics-dolfin=2019.1.0
  - petsc4py
  - slepc4py
  - mpi4py
  - scipy>=1.15
  # The wheels of OpenCASCADE and of Gmsh, which the tests use, link to these.
  - libgl
  - libglu
  - xorg-libxcursor
  - xorg-libxft
  - xorg-libxinerama
