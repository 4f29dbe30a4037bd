# For conda-forge. The tests pass in it on Linux x86-64; CI runs on the wheels.
name: xmesh-dolfinx
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - mpi4py
  - c-compiler
  - make
  - python-gmsh>=4.13
  - numpy>=2.1
  - scipy>=1.13
  - matplotlib-base>=3.8
  - meshio
  - vtk-base>=9.3
  - h5py
  - pandas>=2.2
  - pint
  - plotly>=6
  - charset-normalizer
  - python-calamine
  - threadpoolctl
  - tqdm
  - openpyxl
  - pytest
  - pytest-xdist
  - pyvista
  - pip
  - pip:
      - -e .
