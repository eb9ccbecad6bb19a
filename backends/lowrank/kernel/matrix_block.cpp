#include "matrix_block.hpp"

namespace lowrank {

MatrixBlock::MatrixBlock(const BlockData& data, Workspace& work)
    : atoms(data), work(work), order(data.order), output(data.output) {
    for (Vector* vector : {&slack, &slack_change, &residual, &moments, &centre_moments,
                           &second_order_moments, &residual_moments, &scratch})
        vector->resize(atoms.count());
    for (Matrix* matrix : {&basis, &x}) matrix->reshape(order, order, data.complex);
}

void MatrixBlock::describe(std::vector<Unknown>& unknowns) const {
    Unknown& unknown = unknowns.emplace_back();
    unknown.degree = order;
    const auto influence = [&](const Atoms::Row& row) {
        Influence found{row.index, 0, 0, 0};
        for (const auto [atom, weight] : row) {
            const double trace = atom == atoms.identity() ? order : atoms.norms[atom];
            (weight > 0 ? found.up : found.down) += std::abs(weight) * trace;
        }
        return found;
    };
    for (const Atoms::Row& row : atoms.rows) unknown.influences.push_back(influence(row));
    unknown.cost = influence(atoms.objective);
}

// X starts as mu Z^-1, where Z prices each direction by the harm that it does to the rows. So X is
// small from the outset wherever a row leaves it little room.
const Unknown* MatrixBlock::start(const Unknown* unknown, const Start& start) {
    span = unknown->span;
    slack.back() = first_z = start.mu / unknown->size;
    for (const Atoms::Row& row : atoms.rows)
        for (const auto [atom, weight] : row)
            if (weight < 0) slack[atom] -= weight * start.mu / start.row_sizes[row.index];
    slack.back() += 1e-13 * dot(slack, atoms.norms);  // so that round-off leaves it definite
    x.add_to_diagonal(start.mu);
    basis.add_to_diagonal(1);
    adjoint(columns, atoms.factors);
    refresh();
    combine(slack, dz);
    regularised_cholesky(work.square, dz);
    solve_adjoint(work.square, basis);
    solve_adjoint(work.square, columns);
    refresh();
    return unknown + 1;
}

// Derives the rest from the basis and the columns.
void MatrixBlock::refresh() {
    adjoint(factors, columns);
    adjoint(work.square, basis);
    multiply(identity, basis, work.square, Shape::lower, Fill::upper);
    mirror(identity);
}

// trace(A matrix) for each atom A. Leaves matrix times columns in `product`.
void MatrixBlock::take_moments(const Matrix& matrix, Matrix& product, Vector& out) const {
    multiply(product, matrix, columns);
    column_dots(out.data(), columns, product);
    out.back() = dot(identity, matrix);
}

// The sum of weight times atom.
void MatrixBlock::combine(const Vector& weights, Matrix& out) {
    scale_rows(work.wide, weights.data(), factors);
    multiply(out, columns, work.wide, Shape::full, Fill::upper);
    mirror(out);
    blend(out, 1, out, weights.back(), identity);
}

void MatrixBlock::measure(const Vector& prices, Measures& measures) {
    take_moments(x, image, moments);
    atoms.measure(moments, measures);
    const double terms = atoms.price(prices, residual);
    for (int l = 0; l < atoms.count(); ++l) {
        residual[l] -= slack[l];
        measures.dual_drift += std::abs(residual[l] * moments[l]);
    }
    // The exact test is worth its cost only where the bound would dominate the gap.
    const double gap = x.trace(), trace = moments.back();
    double violation = deficit(residual);
    if (violation * trace > 3 * gap && absorbs(residual)) violation = 0;
    measures.dual_error = std::max(measures.dual_error, violation / (terms + negligible * first_z));
    measures.dual_drift += violation * trace;
    measures.complementarity += gap;
}

// A bound on how far below zero the sum of weight times atom reaches.
double MatrixBlock::deficit(const Vector& weights) const {
    double total = 0;
    for (int l = 0; l < atoms.count(); ++l) total += std::max(-weights[l], 0.0) * atoms.norms[l];
    return total;
}

// Whether Z stays safely definite with that sum added.
bool MatrixBlock::absorbs(const Vector& weights) {
    combine(weights, work.other_square);
    return factorise_slack(1.01, work.other_square);
}

// The kernel of two atoms is Re trace(A x A'). For two factors that is (f x f'^H) (f' f^H).
bool MatrixBlock::linearise(const Measures&, double, Matrix& schur) {
    const int last = atoms.identity();
    Matrix& kernel = work.kernel;
    kernel.reshape(atoms.count(), atoms.count(), false);
    multiply(work.gram, factors, columns, Shape::full, Fill::upper);
    multiply(work.other_gram, factors, image, Shape::full, Fill::upper);
    entry_dots(kernel, work.gram, work.other_gram);
    for (int l = 0; l < last; ++l) centre_moments[l] = work.gram.real(l)[l];
    centre_moments[last] = identity.trace();

    multiply(work.tall, identity, columns);
    column_dots(scratch.data(), image, work.tall);
    multiply(work.square, x, identity);
    scratch[last] = dot(identity, work.square);
    for (int l = 0; l <= last; ++l) kernel.real(l)[last] = scratch[l];
    mirror(kernel);

    atoms.add_congruence(kernel, work.half, schur);
    work.half.read_row(0, residual.data());
    multiply_row(work.row, work.half, kernel);
    work.row.write_row(0, residual_moments.data());
    return true;
}

double MatrixBlock::respond(const Goal& goal, Vector& rows) {
    for (int l = 0; l < atoms.count(); ++l)
        scratch[l] = goal.centre * centre_moments[l] - goal.shrink * moments[l] -
                     goal.residual * residual_moments[l] -
                     goal.correction * second_order_moments[l];
    atoms.spread(1, scratch, rows);
    return dot(scratch, residual);
}

// dx = centre I - shrink x - the Hermitian part of (x dz + second order).
void MatrixBlock::follow(const Goal& goal, const Vector& change) {
    for (int l = 0; l < atoms.count(); ++l) slack_change[l] = goal.residual * residual[l];
    atoms.gather(change, slack_change);
    combine(slack_change, dz);
    multiply(dx, x, dz);
    if (goal.correction > 0) blend(dx, 1, dx, goal.correction, second_order);
    hermitian_part(dx);
    blend(dx, -1, dx, -goal.shrink, x);
    dx.add_to_diagonal(goal.centre);
}

void MatrixBlock::add_change(const Goal&, Vector& rows) {
    take_moments(dx, work.tall, scratch);
    atoms.spread(1, scratch, rows);
}

void MatrixBlock::predict(double growth) {
    blend(dx, 1, dx, growth, x);
    dz.add_to_diagonal(growth);
    multiply(second_order, dx, dz);
    take_moments(second_order, work.tall, second_order_moments);
}

// Leaves the Cholesky factor of I + length direction in work.square.
bool MatrixBlock::factorise_slack(double length, const Matrix& direction) {
    blend(work.square, length, direction, 0, direction);
    work.square.add_to_diagonal(1);
    return cholesky(work.square);
}

bool MatrixBlock::admits(double length) {
    blend(work.square, 1, x, length, dx);
    return cholesky(work.square) && factorise_slack(length, dz);
}

// With the new Z = U^H U, the basis becomes U^-H B and x becomes U x U^H. Z is built afresh from
// `slack`, or the round-off of early steps would outgrow its least eigenvalues.
bool MatrixBlock::advance(double length) {
    add_multiple(slack.data(), length, slack_change.data(), atoms.count());
    Matrix& u = work.square;
    combine(slack, u);
    if (!cholesky(u) && !factorise_slack(length, dz)) return false;
    solve_adjoint(u, basis);
    solve_adjoint(u, columns);
    blend(x, 1, x, length, dx);
    multiply(work.other_square, u, x, Shape::upper);
    adjoint(dx, work.other_square);
    multiply(x, u, dx, Shape::upper, Fill::upper);
    mirror(x);
    refresh();
    return true;
}

// Without the objective, the prices give Z + residual - cost.
void MatrixBlock::certify(const Vector&, Certificate& certificate) {
    scratch = residual;
    for (const auto [atom, weight] : atoms.objective) scratch[atom] -= weight;
    if (!absorbs(scratch)) certificate.error += deficit(scratch) * span * order;
}

void MatrixBlock::keep() {
    kept_basis = basis;
    kept_x = x;
}

void MatrixBlock::write(double factor) {
    multiply(work.square, kept_x, kept_basis);
    multiply_adjoint(x, kept_basis, work.square, Fill::upper);
    mirror(x);
    blend(x, factor, x, 0, x);
    for (int i = 0; i < order; ++i) x.write_row(i, output + ptrdiff_t{i} * order * (1 + x.complex));
}

}  // namespace lowrank
