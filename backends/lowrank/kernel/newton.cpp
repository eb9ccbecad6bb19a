#include "newton.hpp"

#include <utility>

namespace lowrank {

Newton::Newton(Parts& parts, std::vector<Scalar*> flat, int row_count)
    : parts(parts),
      flat(std::move(flat)),
      row_count(row_count),
      schur(row_count, row_count, false) {
    direction.change.resize(row_count);
}

bool Newton::factorise(const Measures& measures, double new_total, double mu) {
    total = new_total;
    schur.clear();
    for (auto& part : parts)
        if (!part->linearise(measures, mu, schur)) return false;
    // The price of an empty equality stays put if the row holds, and shoots up if it does not.
    for (int i = 0; i < row_count; ++i)
        if (schur.real(i)[i] == 0) schur.real(i)[i] = 1e-20 * std::pow(measures.sizes[i], 2) / mu;
    if (!regularised_cholesky(factor, schur)) return false;
    if (!factorise_flat(1e-13 * std::max(1.0, 10 * measures.sizes.back() / mu))) return false;

    respond({1, 0}, to_residual);
    sensitivity = to_residual.change;
    add_multiple(sensitivity.data(), -1, measures.rows.data(), row_count);
    add_multiple(to_residual.change.data(), 1, measures.rows.data(), row_count);
    solve(1, to_residual);
    respond({0, 1}, to_shrink);
    solve(0, to_shrink);
    return true;
}

// A^T M^-1 A for their columns A. A tiny share of the loan stays, in case they are dependent.
bool Newton::factorise_flat(double loan) {
    if (flat.empty()) return true;
    flat_columns.reshape(row_count, flat.size(), false);
    flat_columns.clear();
    for (size_t j = 0; j < flat.size(); ++j)
        for (const auto [row, value] : flat[j]->entries) flat_columns.real(row)[j] = value;
    solve_adjoint(factor, flat_columns);
    real_gram(flat_schur, flat_columns);
    for (size_t j = 0; j < flat.size(); ++j) flat_schur.real(j)[j] += loan / flat[j]->give;
    return regularised_cholesky(flat_factor, flat_schur);
}

void Newton::respond(const Goal& goal, Response& response) {
    response.change.assign(row_count, 0.0);
    response.slope = 0;
    for (auto& part : parts) response.slope += part->respond(goal, response.change);
}

// Turns the change that the rows would have into the change of prices that undoes it.
void Newton::solve(double residual, Response& response) {
    if (!flat.empty()) {
        scratch = response.change;
        solve_cholesky(factor, scratch.data());
        response.lift.clear();
        for (const Scalar* s : flat)
            response.lift.push_back(-residual * s->residual - s->price(scratch));
        solve_cholesky(flat_factor, response.lift.data());
        for (size_t j = 0; j < flat.size(); ++j) {
            for (const auto [row, value] : flat[j]->entries)
                response.change[row] += value * response.lift[j];
            response.slope += response.lift[j] * flat[j]->residual;
        }
    }
    solve_cholesky(factor, response.change.data());
    response.slope += dot(sensitivity, response.change);
}

const Direction& Newton::predictor() {
    to_centre.change.assign(row_count, 0.0);
    to_centre.lift.assign(flat.size(), 0.0);
    to_centre.slope = 0;
    return follow({1, 1});
}

const Direction& Newton::corrector(const Goal& goal) {
    respond({0, 0, goal.centre, goal.correction}, to_centre);
    solve(0, to_centre);
    return follow(goal);
}

// Leaves in `to_miss` by how much the direction misses the rows, and returns the worst share.
double Newton::find_miss(const Measures& measures) {
    to_miss.change.assign(row_count, 0.0);
    to_miss.slope = 0;
    for (auto& part : parts) part->add_change(followed, to_miss.change);
    add_multiple(to_miss.change.data(), followed.residual, measures.rows.data(), row_count);
    double worst = 0;
    for (int i = 0; i < row_count; ++i)
        worst = std::max(worst, std::abs(to_miss.change[i]) / measures.sizes[i]);
    return worst;
}

void Newton::refine(const Goal& goal, const Measures& measures, double enough) {
    double miss = find_miss(measures);
    for (int pass = 0; pass < 4 && miss > enough; ++pass) {
        const Response before = to_centre;
        solve(0, to_miss);
        add_multiple(to_centre.change.data(), 1, to_miss.change.data(), row_count);
        add_multiple(to_centre.lift.data(), 1, to_miss.lift.data(), flat.size());
        to_centre.slope += to_miss.slope;
        follow(goal);
        const double earlier = std::exchange(miss, find_miss(measures));
        if (miss < earlier) continue;
        to_centre = before;
        follow(goal);
        return;
    }
}

// A growth g of tau adds g to the goal's `residual` and 2 g to its `shrink`. The embedding's
// equation for the gap then reduces to: the slope of the whole direction = g total.
const Direction& Newton::follow(Goal goal) {
    const auto whole = [&](double residual, double shrink, double centre) {
        return goal.residual * residual + goal.shrink * shrink + centre;
    };
    direction.growth = whole(to_residual.slope, to_shrink.slope, to_centre.slope) /
                       (total - to_residual.slope - 2 * to_shrink.slope);
    goal.residual += direction.growth;
    goal.shrink += 2 * direction.growth;
    followed = goal;
    for (int i = 0; i < row_count; ++i)
        direction.change[i] =
            whole(to_residual.change[i], to_shrink.change[i], to_centre.change[i]);
    for (size_t j = 0; j < flat.size(); ++j)
        flat[j]->lift = whole(to_residual.lift[j], to_shrink.lift[j], to_centre.lift[j]);
    for (auto& part : parts) part->follow(goal, direction.change);
    return direction;
}

}  // namespace lowrank
