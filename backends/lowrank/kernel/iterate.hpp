// The current point of the homogeneous self-dual embedding.
//
// The embedding scales the whole point by a further unknown tau, which tends to zero if there is
// no solution, and pairs it with a slack kappa on the duality gap. Here the point is divided by tau
// after every step. What is left of the embedding is one number in each direction, the relative
// `growth` of tau.
#pragma once

#include "scalars.hpp"

namespace lowrank {

struct Problem {
    Parts parts;
    std::vector<Scalar*> flat;  // see newton.hpp
    Vector constant;            // of the m rows, and 0 for the objective
    const bool* equalities;     // the other rows are >= 0
    double* duals;              // output
};

struct Iterate {
    // Starts the parts, and appends one for the slacks.
    explicit Iterate(Problem& problem);

    void measure();

    Problem& problem;
    const int m;
    Start start;
    int degree = 1;

    Vector prices;
    double kappa = 0, mu = 0;
    double tau = 1;  // before the last step divided by it
    Measures measures;

  private:
    void add_slacks();
};

}  // namespace lowrank
