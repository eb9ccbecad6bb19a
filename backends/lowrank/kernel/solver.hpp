// Mehrotra's predictor-corrector method on the homogeneous self-dual embedding.
//
// The embedding scales the whole iterate by a further unknown tau, which tends to zero if there is
// no solution, and pairs it with a slack kappa on the duality gap. Here the iterate is divided by
// tau after every step. What is left of the embedding is one number in each direction, the relative
// `growth` of tau, and the parts never see it.
#pragma once

#include <functional>

#include "scalars.hpp"

namespace lowrank {

enum class Stop { solved, infeasible, unbounded, limit, stalled };

struct Progress {
    int iteration;
    double objective, primal_error, dual_error, gap;

    double error() const { return std::max({primal_error, dual_error, gap}); }
};

struct Settings {
    double aim;        // the error at which to stop
    double tolerance;  // the error that still counts as solved if no more can be had
    std::function<bool(const Progress&)> proceed;  // asked before each iteration
};

struct Problem {
    Parts parts;
    std::vector<Scalar*> flat;  // see newton.hpp
    Vector constant;            // of the m rows, and 0 for the objective
    const bool* equalities;     // the other rows are >= 0
    double* duals;              // output
};

struct Outcome {
    Stop stop;
    int iterations;
    double error;
};

// Writes the best iterate, a certificate or a ray to the outputs.
Outcome solve(Problem& problem, const Settings& settings);

}  // namespace lowrank
