#include "newton.hpp"

#include "atoms.hpp"

namespace lowrank {

Newton::Newton(Parts& parts, int row_count)
    : parts(parts), row_count(row_count), schur(row_count, row_count, false) {
    direction.change.resize(row_count);
    to_centre.change.resize(row_count);
}

bool Newton::factorise(const Measures& measures, double new_total, double mu) {
    total = new_total;
    schur.clear();
    for (auto& part : parts)
        if (!part->linearise(measures, mu, schur)) return false;
    for (int i = 0; i < row_count; ++i)
        if (schur.real(i)[i] == 0) schur.real(i)[i] = 1;  // an empty equality
    if (!regularised_cholesky(factor, schur)) return false;

    respond({1, 0}, to_residual);
    sensitivity = to_residual.change;
    add_multiple(sensitivity.data(), -1, measures.rows.data(), row_count);
    add_multiple(to_residual.change.data(), 1, measures.rows.data(), row_count);
    solve(to_residual);
    respond({0, 1}, to_shrink);
    solve(to_shrink);
    return true;
}

void Newton::respond(const Goal& goal, Response& response) {
    response.change.assign(row_count, 0.0);
    response.slope = 0;
    for (auto& part : parts) response.slope += part->respond(goal, response.change);
}

// Turns the change that the rows would have into the change of prices that undoes it.
void Newton::solve(Response& response) const {
    solve_cholesky(factor, response.change.data());
    response.slope += dot(sensitivity, response.change);
}

const Direction& Newton::predictor() {
    return combine({}, 1, 1, 0);
}

const Direction& Newton::corrector(double centring, double mu) {
    const Goal goal{0, 0, centring * mu, true};
    respond(goal, to_centre);
    solve(to_centre);
    return combine(goal, 1 - centring, 1, 1);
}

// A growth g of tau adds g to the goal's `residual` and 2 g to its `shrink`. The embedding's
// equation for the gap then reduces to: slope of the whole direction = g total.
const Direction& Newton::combine(const Goal& goal, double residual, double shrink, double centred) {
    const double slope =
        residual * to_residual.slope + shrink * to_shrink.slope + (centred ? to_centre.slope : 0);
    const double growth = slope / (total - to_residual.slope - 2 * to_shrink.slope);
    const Goal whole{residual + growth, shrink + 2 * growth, goal.centre, goal.corrected};
    for (int i = 0; i < row_count; ++i)
        direction.change[i] = whole.residual * to_residual.change[i] +
                              whole.shrink * to_shrink.change[i] + centred * to_centre.change[i];
    direction.growth = growth;
    for (auto& part : parts) part->follow(whole, direction.change);
    return direction;
}

}  // namespace lowrank
