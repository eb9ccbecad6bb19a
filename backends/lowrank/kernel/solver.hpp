// Mehrotra's predictor-corrector method. Start reading in solver.cpp.
#pragma once

#include <functional>

#include "judge.hpp"

namespace lowrank {

using Proceed = std::function<bool(const Progress&)>;  // asked before each iteration

// Writes the best iterate, a certificate or a ray to the outputs.
Outcome solve(Problem& problem, Accuracy accuracy, const Proceed& proceed);

}  // namespace lowrank
