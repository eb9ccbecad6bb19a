// The whole kernel as one translation unit, which compiles in half the time.
#include <Python.h>  // must come first

#include "atoms.cpp"
#include "cholesky.cpp"
#include "iterate.cpp"
#include "judge.cpp"
#include "matrix.cpp"
#include "matrix_block.cpp"
#include "module.cpp"
#include "newton.cpp"
#include "products.cpp"
#include "scalars.cpp"
#include "solver.cpp"
#include "start.cpp"
#include "vector_block.cpp"
