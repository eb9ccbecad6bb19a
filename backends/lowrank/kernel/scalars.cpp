#include "scalars.hpp"

namespace lowrank {

Scalars::Scalars(std::vector<Column> columns, int row_count, double* output, int output_count)
    : objective(row_count), output(output), output_count(output_count) {
    scalars.reserve(columns.size());
    for (Column& column : columns) scalars.push_back({std::move(column)});
}

// The change in z if x stood still.
double Scalars::Scalar::push(const Goal& goal) const {
    if (!nonneg) return 0;
    return (goal.centre - (goal.corrected ? second_order : 0)) / x - goal.shrink * z;
}

// How far a free scalar can move before it matters to one of its rows.
double Scalars::Scalar::reach(const Measures& measures) const {
    double least = size;
    for (const Entry& entry : entries)
        least = std::min(least, measures.sizes[entry.row] / std::abs(entry.value));
    return std::max(least, std::abs(x));
}

int Scalars::degree() const {
    return std::count_if(scalars.begin(), scalars.end(), [](auto& s) { return s.nonneg; });
}

void Scalars::describe(std::vector<Unknown>& unknowns) const {
    for (const Scalar& s : scalars) {
        auto& influences = unknowns.emplace_back().influences;
        influences.reserve(s.entries.size() + 1);
        const auto add = [&](int row, double value, double curvature) {
            const double size = std::abs(value);
            influences.push_back({row, value > 0 || !s.nonneg ? size : 0,
                                  value < 0 || !s.nonneg ? size : 0, curvature});
        };
        for (const Entry& entry : s.entries) add(entry.row, entry.value, 0);
        if (s.cost != 0 || s.quadratic != 0) add(objective, s.cost, s.quadratic / 2);
    }
}

const Unknown* Scalars::start(const Unknown* unknown, double mu) {
    for (Scalar& s : scalars) {
        s.size = unknown++->size;
        s.first_z = mu / s.size;
        s.x = s.nonneg ? s.size : 0;
        s.z = s.nonneg ? s.first_z : 0;
    }
    return unknown;
}

void Scalars::measure(const Vector& prices, Measures& measures) {
    for (Scalar& s : scalars) {
        const double curvature = s.quadratic * s.x * s.x / 2;
        double price = s.cost + s.quadratic * s.x;
        double terms = std::abs(s.cost) + s.quadratic * std::abs(s.x) + negligible * s.first_z;
        for (const auto [row, value] : s.entries) {
            measures.rows[row] += value * s.x;
            measures.sizes[row] += std::abs(value * s.x);
            price += value * prices[row];
            terms += std::abs(value * prices[row]);
        }
        s.residual = price - s.z;
        measures.rows[objective] += s.cost * s.x + curvature;
        measures.sizes[objective] += std::abs(s.cost * s.x) + curvature;
        measures.curvature += curvature;
        measures.complementarity += s.x * s.z;
        measures.dual_drift += std::abs(s.x * s.residual);
        const double violation = s.nonneg ? -price : std::abs(price);
        measures.dual_error = std::max(measures.dual_error, violation / terms);
    }
}

bool Scalars::linearise(const Measures& measures, double mu, Matrix& schur) {
    for (Scalar& s : scalars) {
        if (s.nonneg) {
            s.give = s.x / (s.z + s.quadratic * s.x);
        } else {
            const double reach = s.reach(measures);
            s.give = 1 / (s.quadratic + proximal_share * mu / (reach * reach));
        }
        for (auto first = s.entries.begin(); first != s.entries.end(); ++first)
            for (auto second = first; second != s.entries.end(); ++second)
                schur.real(first->row)[second->row] += s.give * first->value * second->value;
    }
    return true;
}

double Scalars::respond(const Goal& goal, Vector& rows) {
    double slope = 0;
    for (const Scalar& s : scalars) {
        const double dx = s.give * (s.push(goal) - goal.residual * s.residual);
        for (const auto [row, value] : s.entries) rows[row] += value * dx;
        slope += dx * s.residual;
    }
    return slope;
}

void Scalars::follow(const Goal& goal, const Vector& change) {
    for (Scalar& s : scalars) {
        double rise = goal.residual * s.residual;
        for (const auto [row, value] : s.entries) rise += value * change[row];
        s.dx = s.give * (s.push(goal) - rise);
        s.dz = s.nonneg ? s.push(goal) - s.z / s.x * s.dx : 0;
    }
}

void Scalars::predict(double growth) {
    for (Scalar& s : scalars) s.second_order = (s.dx + growth * s.x) * (s.dz + growth * s.z);
}

bool Scalars::admits(double length) {
    return std::all_of(scalars.begin(), scalars.end(), [=](const Scalar& s) {
        return !s.nonneg || (s.x + length * s.dx > 0 && s.z + length * s.dz > 0);
    });
}

bool Scalars::advance(double length) {
    for (Scalar& s : scalars) {
        s.x += length * s.dx;
        s.z += length * s.dz;
    }
    return true;
}

void Scalars::certify(const Vector& prices, Certificate& certificate) {
    for (const Scalar& s : scalars) {
        double price = 0;
        for (const auto [row, value] : s.entries) price += value * prices[row];
        certificate.error += s.size * (s.nonneg ? std::max(-price, 0.0) : std::abs(price));
    }
}

void Scalars::keep() {
    for (Scalar& s : scalars) s.kept = s.x;
}

void Scalars::write(double factor) {
    for (int j = 0; j < output_count; ++j) output[j] = factor * scalars[j].kept;
}

}  // namespace lowrank
