// The Newton system of one iteration, reduced to the m x m Schur complement M.
//
// A free scalar without curvature cannot be eliminated. It is lent some, which keeps M definite,
// and a second Schur complement then finds the `lift` in it that takes the loan back.
#pragma once

#include "scalars.hpp"

namespace lowrank {

struct Direction {
    Vector change;  // of the prices. The parts hold the rest.
    double growth;  // of tau
};

class Newton {
  public:
    Newton(Parts& parts, std::vector<Scalar*> flat, int row_count);

    // `total` is the complementarity with kappa, and `mu` its mean. False if it cannot be done.
    bool factorise(const Measures& measures, double total, double mu);

    // Each of these has the parts follow the direction that it returns.
    const Direction& predictor();
    const Direction& corrector(const Goal& goal);

    // Mends the corrector by how far it misses the rows. The parts know that better than M does.
    void refine(const Goal& goal, const Measures& measures, double enough);

  private:
    // The answer to one goal at a fixed tau.
    struct Response {
        Vector change, lift;
        double slope = 0;  // the direction's product with the residuals
    };

    bool factorise_flat(double loan);
    double find_miss(const Measures& measures);
    void respond(const Goal& goal, Response& response);
    void solve(double residual, Response& response);
    const Direction& follow(Goal goal);

    Parts& parts;
    const std::vector<Scalar*> flat;
    const int row_count;
    Matrix schur, factor;
    Matrix flat_columns, flat_schur, flat_factor;
    Vector sensitivity;  // of the slope to the prices
    Vector scratch;
    Response to_residual, to_shrink, to_centre, to_miss;
    double total = 0;
    Goal followed;
    Direction direction;
};

}  // namespace lowrank
