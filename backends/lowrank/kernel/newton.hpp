// The Newton system of one iteration, reduced to the m x m Schur complement.
#pragma once

#include "part.hpp"

namespace lowrank {

struct Direction {
    Vector change;  // of the prices. The parts hold the rest.
    double growth;  // of tau
};

class Newton {
  public:
    Newton(Parts& parts, int row_count);

    // `total` is the complementarity with kappa, and `mu` its mean. False if it cannot be done.
    bool factorise(const Measures& measures, double total, double mu);

    // Each of these has the parts follow the direction that it returns.
    const Direction& predictor();
    const Direction& corrector(double centring, double mu);

  private:
    // The prices' answer to one goal at a fixed tau, and what it does to the duality gap.
    struct Response {
        Vector change;
        double slope = 0;
    };

    void respond(const Goal& goal, Response& response);
    void solve(Response& response) const;
    const Direction& combine(const Goal& goal, double residual, double shrink, double centred);

    Parts& parts;
    const int row_count;
    Matrix schur, factor;
    Vector sensitivity;  // of the gap to the prices
    Response to_residual, to_shrink, to_centre;
    double total = 0;
    Direction direction;
};

}  // namespace lowrank
