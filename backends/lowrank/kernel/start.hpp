// A starting point of the right magnitude, read off the data, whatever units they are in.
#pragma once

#include "part.hpp"

namespace lowrank {

struct Start {
    Vector row_sizes;   // the sum of the sizes of each row's terms
    double mu;          // the product x z of every complementary pair
    double least_cost;  // the smallest term of the objective, or 0 if it has none
};

// Gives each unknown a size. `equalities` marks the rows that need lowering as well as raising.
Start choose_start(std::vector<Unknown>& unknowns, const Vector& constant, const bool* equalities);

}  // namespace lowrank
