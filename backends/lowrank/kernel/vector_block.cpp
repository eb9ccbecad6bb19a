#include "vector_block.hpp"

#include <numeric>

namespace lowrank {
namespace {

Pair entry(const Matrix& row, int j) {
    return {row.real()[j], row.complex ? row.imag()[j] : 0};
}

void add_entry(Matrix& matrix, int i, int j, Pair value) {
    matrix.real(i)[j] += value.re;
    if (matrix.complex) matrix.imag(i)[j] += value.im;
}

double norm(const Matrix& row) {
    return std::sqrt(dot(row, row));
}

}  // namespace

VectorBlock::VectorBlock(const BlockData& data, Workspace& work)
    : atoms(data), work(work), order(data.order), row_count(atoms.rows.size()),
      complex(data.complex), output(data.output), linear(row_count, order, complex),
      cost(1, order, complex), w(1, order, complex), per_factor(1, atoms.factors.rows, complex),
      per_row(1, row_count, complex), scratch(atoms.count()) {
    adjoint(columns, atoms.factors);
    for (int i = 0; i < row_count; ++i) {
        linear.read_row(i, data.linear + atoms.rows[i].index * data.row_length());
        const double* row = linear.real(i);
        linear_norms.push_back(std::sqrt(std::inner_product(row, row + linear.stride, row, 0.0)));
    }
    adjoint(linear_adjoint, linear);
    cost.read_row(0, data.linear + data.row_count * data.row_length());

    const int k = atoms.factors.rows;
    coordinates.resize(k + (atoms.shifted ? order : 0));
    Coordinate* first = coordinates.data();
    for (int l = 0; l < k; ++l) cones.push_back({first + l, first + l + 1});
    if (atoms.shifted) cones.push_back({first + k, first + k + order});
}

// The moment of a typical unit vector.
double VectorBlock::mean_square(int atom) const {
    return atom == atoms.identity() ? 1 : atoms.norms[atom] / order;
}

void VectorBlock::describe(std::vector<Unknown>& unknowns) const {
    Unknown& unknown = unknowns.emplace_back();
    const auto add = [&](const Atoms::Row& row, double slope) {
        double curvature = 0;
        for (const auto [atom, weight] : row) curvature += std::abs(weight) * mean_square(atom);
        unknown.influences.push_back({row.index, slope, slope, curvature});
    };
    for (int i = 0; i < row_count; ++i) add(atoms.rows[i], linear_norms[i]);
    add(atoms.objective, norm(cost));
}

const Unknown* VectorBlock::start(const Unknown* unknown, double mu) {
    size = unknown->size;
    first_mu = mu;
    for (size_t l = 0; l < cones.size(); ++l) {
        cones[l].s = size * size * mean_square(l);
        cones[l].z = mu / cones[l].s;
        cones[l].r = mu;
    }
    return unknown + 1;
}

// Turns what the coordinates hold in `exchange` from a gradient in u into one in w.
void VectorBlock::collect(Matrix& out) {
    const int k = atoms.factors.rows;
    std::fill_n(per_factor.real(), per_factor.stride, 0.0);
    for (int l = 0; l < k; ++l) add_entry(per_factor, 0, l, coordinates[l].exchange);
    multiply_row(out, per_factor, atoms.factors);
    for (size_t j = k; j < coordinates.size(); ++j) add_entry(out, 0, j - k, coordinates[j].exchange);
}

// Puts in `exchange` the u that belongs to a value of w.
void VectorBlock::distribute(const Matrix& row) {
    const int k = atoms.factors.rows;
    multiply_row(per_factor, row, columns);
    for (int l = 0; l < k; ++l) coordinates[l].exchange = entry(per_factor, l);
    for (size_t j = k; j < coordinates.size(); ++j) coordinates[j].exchange = entry(row, j - k);
}

// Adds the sum over its constraints of price times row.
void VectorBlock::combine_rows(Matrix& out, const Vector& prices, const Matrix& rows) {
    std::fill_n(per_row.real(), per_row.stride, 0.0);
    for (int i = 0; i < row_count; ++i) per_row.real()[i] = prices[atoms.rows[i].index];
    multiply_row(work.other_row, per_row, rows);
    blend(out, 1, out, 1, work.other_row);
}

void VectorBlock::measure(const Vector& prices, Measures& measures) {
    for (size_t l = 0; l < cones.size(); ++l) scratch[l] = cones[l].measure(measures);
    atoms.measure(scratch, measures);
    const double curvature = atoms.price(prices, residual) + negligible * first_mu / (size * size);
    double violation = 0;
    for (size_t l = 0; l < cones.size(); ++l) {
        residual[l] -= cones[l].z;
        violation += std::max(-residual[l], 0.0) * atoms.norms[l];
        measures.dual_drift += std::abs(residual[l] * scratch[l]);
    }

    const auto add = [&](int row, double term) {
        measures.rows[row] += term;
        measures.sizes[row] += std::abs(term);
    };
    double slope = norm(cost) + 2 * curvature * norm(w) + negligible * first_mu / size;
    multiply_row(per_row, w, linear_adjoint);
    for (int i = 0; i < row_count; ++i) {
        add(atoms.rows[i].index, per_row.real()[i]);
        slope += std::abs(prices[atoms.rows[i].index]) * linear_norms[i];
    }
    add(atoms.objective.index, dot(cost, w));

    collect(gradient);
    blend(gradient, 1, gradient, 1, cost);
    combine_rows(gradient, prices, linear);
    measures.dual_drift += std::abs(dot(gradient, w));
    measures.dual_error = std::max({measures.dual_error, violation / curvature, norm(gradient) / slope});
}

bool VectorBlock::factorise_hessian(double mu) {
    for (size_t l = 0; l < cones.size(); ++l) scratch[l] = 2 * cones[l].stiffness;
    scale_rows(work.wide, scratch.data(), atoms.factors);
    multiply(work.other_square, columns, work.wide, Shape::full, Fill::upper);
    const double proximal = proximal_share * mu / std::max(size * size, dot(w, w));
    work.other_square.add_to_diagonal(atoms.shifted ? scratch.back() : proximal);
    if (!regularised_cholesky(work.square, work.other_square)) return false;
    whitener.reshape_like(work.square);
    whitener.clear();
    whitener.add_to_diagonal(1);
    solve_adjoint(work.square, whitener);
    adjoint(whitener_adjoint, whitener);
    return true;
}

// The whitened gradient of each constraint, with the moments moving as w does.
void VectorBlock::find_gradients() {
    Matrix& plain = gradients;
    plain = linear;
    for (int i = 0; i < row_count; ++i) {
        for (const auto [atom, weight] : atoms.rows[i]) {
            const Epigraph& cone = cones[atom];
            if (atom == atoms.identity()) {
                for (int j = 0; j < order; ++j) add_entry(plain, i, j, weight * cone.slope(cone.first[j]));
            } else {
                const Pair slope = weight * cone.slope(*cone.first);
                add_row(plain, i, slope.re, slope.im, atoms.factors, atom);
            }
        }
    }
    adjoint(work.tall, plain);
    multiply(gradients_adjoint, whitener, work.tall, Shape::lower);
    adjoint(gradients, gradients_adjoint);
}

bool VectorBlock::linearise(const Measures&, double mu, Matrix& schur) {
    for (Epigraph& cone : cones) cone.linearise();
    if (!factorise_hessian(mu)) return false;
    find_gradients();
    real_gram(work.gram, gradients_adjoint);
    for (int i = 0; i < row_count; ++i) {
        double* out = schur.real(atoms.rows[i].index);
        for (int j = i; j < row_count; ++j) out[atoms.rows[j].index] += work.gram.real(i)[j];
    }
    for (size_t l = 0; l < cones.size(); ++l) scratch[l] = cones[l].give;
    atoms.add_diagonal_congruence(scratch, schur);
    pull({1}, residual_force);
    return true;
}

// The whitened gradient of the Newton model in w, at fixed prices.
void VectorBlock::pull(const Goal& goal, Matrix& out) {
    for (size_t l = 0; l < cones.size(); ++l) cones[l].pull(goal, goal.residual * residual[l]);
    collect(work.row);
    blend(work.row, 1, work.row, goal.residual, gradient);
    multiply_row(out, work.row, whitener_adjoint);
}

double VectorBlock::respond(const Goal& goal, Vector& rows) {
    pull(goal, force);
    multiply_row(per_row, force, gradients_adjoint);
    for (int i = 0; i < row_count; ++i) rows[atoms.rows[i].index] -= per_row.real()[i];
    double slope = -dot(force, residual_force);
    for (size_t l = 0; l < cones.size(); ++l) {
        scratch[l] = cones[l].give * (cones[l].push(goal) - goal.residual * residual[l]);
        slope += scratch[l] * residual[l];
    }
    atoms.spread(scratch, rows);
    return slope;
}

void VectorBlock::follow(const Goal& goal, const Vector& change) {
    pull(goal, force);
    combine_rows(force, change, gradients);
    multiply_row(dw, force, whitener);
    blend(dw, -1, dw, 0, dw);
    distribute(dw);
    for (int l = 0; l < atoms.count(); ++l) scratch[l] = goal.residual * residual[l];
    atoms.gather(change, scratch);
    for (size_t l = 0; l < cones.size(); ++l) cones[l].follow(goal, scratch[l]);
}

void VectorBlock::predict(double growth) {
    for (Epigraph& cone : cones) cone.predict(growth);
}

bool VectorBlock::admits(double length) {
    return std::all_of(cones.begin(), cones.end(), [=](auto& cone) { return cone.admits(length); });
}

bool VectorBlock::advance(double length) {
    for (Epigraph& cone : cones) cone.advance(length);
    blend(w, 1, w, length, dw);
    return true;
}

double VectorBlock::certificate_error() {
    scratch = residual;
    for (const auto [atom, weight] : atoms.objective) scratch[atom] -= weight;
    blend(work.row, 1, gradient, -1, cost);
    double error = norm(work.row) * size;
    for (int l = 0; l < atoms.count(); ++l)
        error += std::max(-scratch[l], 0.0) * atoms.norms[l] * size * size;
    return error;
}

void VectorBlock::write(double factor) {
    blend(w, factor, kept, 0, kept);
    w.write_row(0, output);
    for (int j = 0; complex && j < order; ++j) output[2 * j + 1] *= -1;
}

}  // namespace lowrank
