#!/usr/bin/env bash
# Builds PETSc and Firedrake once, in a cache folder that every clone shares, and prints that folder.
# After a failure, run it again: finished stages are skipped.
# DIRGNM_STACK names another folder, and PYTHON another interpreter.
# DIRGNM_INDICES=64 makes a second build beside the first, with 64-bit indices.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
pinned() { sed -n "s/^$1==//p" "$here/constraints.txt"; }
python=${PYTHON:-python3}
exec 3>&1 1>&2
case ${DIRGNM_INDICES:-32} in
  32) wide= ;;
  64) wide=-int64 ;;
  *) echo "DIRGNM_INDICES must be 32 or 64, not $DIRGNM_INDICES" && exit 2 ;;
esac

if [ -n "${CONDA_PREFIX:-}" ] && [ -x "$CONDA_PREFIX/bin/mpicc" ]; then # the toolchain of environment.yml
  if [ -n "$wide" ]; then
    echo "DIRGNM_INDICES=64 needs Debian's packages: conda's MUMPS is linked with a 32-bit Scotch." && exit 2
  fi
  toolchain=-conda include=$CONDA_PREFIX/include hdf5_lib=$CONDA_PREFIX/lib hdf5_include=$CONDA_PREFIX/include
  hdf5_location=HDF5_DIR=$CONDA_PREFIX
  # PETSc's search for the compilers' libraries would link in the sysroot's libc, with which nothing runs.
  solvers="--with-clib-autodetect=0 --with-cxxlib-autodetect=0 --with-fortranlib-autodetect=0
    --with-scalapack-dir=$CONDA_PREFIX --with-mumps-dir=$CONDA_PREFIX --with-metis-dir=$CONDA_PREFIX
    --with-ptscotch-dir=$CONDA_PREFIX --with-suitesparse-dir=$CONDA_PREFIX"
else
  "$here/packages.sh" build-essential gfortran cmake ninja-build pkg-config bison flex zlib1g-dev \
    python3-venv python3-dev openmpi-bin libopenmpi-dev libopenblas-dev libhwloc-dev libhdf5-openmpi-dev \
    libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev \
    libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 # the last five for Gmsh
  toolchain= include=/usr/include hdf5_include=/usr/include/hdf5/openmpi
  hdf5_lib=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi hdf5_location=HDF5_PKGCONFIG_NAME=hdf5-openmpi
  if [ -n "$wide" ]; then # Debian has no 64-bit METIS; CHOLMOD still orders with the 32-bit one
    scotch=/usr/lib/$(gcc -print-multiarch)/scotch-int64/ indices=--with-64-bit-indices
  else
    scotch= indices=--with-metis
  fi
  scotch=$(printf "$scotch%s," lib{pt,}{esmumps,scotch,scotcherr}.so)
  solvers="--with-scalapack-lib=-lscalapack-openmpi --with-mumps $indices
    --with-ptscotch-include=$include/scotch$wide --with-ptscotch-lib=[${scotch%,}]
    --with-suitesparse-include=$include/suitesparse
    --with-suitesparse-lib=[libspqr.so,libumfpack.so,libklu.so,libcholmod.so,libamd.so,libsuitesparseconfig.so]"
fi

version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
key=firedrake-$(pinned firedrake)-petsc-$(pinned petsc)-py$version$toolchain
stack=${DIRGNM_STACK:-${XDG_CACHE_HOME:-$HOME/.cache}/dirgnm/$key}
stack=${stack%/}$wide
mkdir -p "$stack"
exec 9>"$stack/.lock"
flock 9 2>/dev/null || true # two clones must not build at once; some cluster file systems have no locks

stage() { # stage NAME COMMAND...: run it once, with its output in a log
  local name=$1 start=$SECONDS
  shift
  [ ! -e "$stack/.done-$name" ] || return 0
  echo "Building $name (log: $stack/$name.log)"
  "$@" >"$stack/$name.log" 2>&1 || { tail -n 40 "$stack/$name.log"; exit 1; }
  touch "$stack/.done-$name"
  echo "  $name took $((SECONDS - start)) s"
}

[ -x "$stack/bin/pip" ] || "$python" -m venv "$stack"
export PATH=$stack/bin:$PATH PIP_CONSTRAINT=$here/constraints.txt
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
unset PETSC_DIR PETSC_ARCH
cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc) # nproc obeys those two
# No hypre: this PETSc does not compile against Debian 12's. PETSc's own GAMG serves as multigrid.
export PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-x=0 --with-cuda=0
  --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 --with-make-np=$cores
  --with-blaslapack-lib=-lopenblas --with-zlib --with-hwloc $solvers
  --with-hdf5-include=$hdf5_include --with-hdf5-lib=[$hdf5_lib/libhdf5_hl.so,$hdf5_lib/libhdf5.so]"
pip=("$stack/bin/python" -m pip install)
# pip's wheel cache ignores the build options. Wheels are only made here, so that two stages may run at once.
wheel=("$stack/bin/python" -m pip wheel --wheel-dir "$stack/wheels" --no-cache-dir --no-build-isolation --no-deps)
thin="-O0 -g0" # for wrappers, whose own code takes no time to run and minutes to optimise

stage tools "${pip[@]}" -U pip setuptools wheel cython numpy pybind11 pkgconfig mpi4py patchelf hatchling
# h5py needs no PETSc, and takes the cores that configuring it and building petsc4py leave idle.
stage h5py nice env CC=mpicc HDF5_MPI=ON "$hdf5_location" CFLAGS="$thin" "${wheel[@]}" --no-binary h5py h5py &
beside=$!
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
stage petsc "${pip[@]}" --no-cache-dir --no-build-isolation petsc
stage petsc4py env CFLAGS="$thin" "${pip[@]}" --no-cache-dir --no-build-isolation petsc4py
stage build-needs "${pip[@]}" petsctools firedrake-rtree libsupermesh rtree
wait "$beside"
stage firedrake env CC=mpicc CXX=mpicxx CFLAGS="-O1 -g0" CXXFLAGS="-O1 -g0" \
  "${pip[@]}" --no-cache-dir --no-build-isolation "$stack"/wheels/h5py-*.whl "firedrake[check]"
echo "$stack" >&3
