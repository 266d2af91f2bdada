# A toolchain for `make install` where Debian's packages are not to be had.
#   micromamba create -f environment.yml && micromamba activate dirgnm && make install
name: dirgnm
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - make
  - cmake
  - ninja
  - pkg-config
  - bison
  - flex
  - util-linux # flock
  - zlib
  - openmpi=5 # today's MUMPS and HDF5 are built for it, and version 4 here lacks the PMIx that srun needs
  - openblas>=0.3.20
  - libblas=*=*openblas # so that MUMPS and SuiteSparse take the BLAS that PETSc does
  - libhwloc
  - hdf5=*=mpi_openmpi_*
  - scalapack
  - mumps-mpi
  - ptscotch
  - metis
  - suitesparse
  - libglu # this and the next three for Gmsh
  - xorg-libxcursor
  - xorg-libxft
  - xorg-libxinerama
variables: # Firedrake knows GCC only by these names, and cannot link a kernel under conda's longer ones
  OMPI_CC: gcc
  OMPI_CXX: g++
