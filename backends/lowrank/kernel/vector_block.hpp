// A free vector w in convex quadratic rows.
//
// Each atom gets a moment t of its own, with t >= |f w|^2 or t >= |w|^2. The rows are then linear
// in the moments, as for a matrix, and the cones are symmetric. Eliminating the moments leaves one
// n x n Hessian. Vectors are held as rows, so `w` below is the conjugate of the caller's.
#pragma once

#include "atoms.hpp"
#include "epigraph.hpp"

namespace lowrank {

class VectorBlock : public Part {
  public:
    VectorBlock(const BlockData& data, Workspace& work);

    int degree() const override { return 2 * cones.size(); }
    void describe(std::vector<Unknown>& unknowns) const override;
    const Unknown* start(const Unknown* unknown, double mu) override;
    void measure(const Vector& prices, Measures& measures) override;
    bool linearise(const Measures& measures, double mu, Matrix& schur) override;
    double respond(const Goal& goal, Vector& rows) override;
    void follow(const Goal& goal, const Vector& change) override;
    void predict(double growth) override;
    bool admits(double length) override;
    bool advance(double length) override;
    double certificate_error() override;
    void keep() override { kept = w; }
    void write(double factor) override;

  private:
    double mean_square(int atom) const;
    void collect(Matrix& out);
    void distribute(const Matrix& row);
    void combine_rows(Matrix& out, const Vector& prices, const Matrix& rows);
    void pull(const Goal& goal, Matrix& out);
    bool factorise_hessian(double mu);
    void find_gradients();

    const Atoms atoms;
    Workspace& work;
    const int order, row_count;  // of the constraints that it is in
    const bool complex;
    double* const output;
    double size = 0, first_mu = 0;

    Matrix columns;                  // the adjoint of the factors
    Matrix linear, linear_adjoint;   // a row for each constraint
    Matrix cost;                     // and the objective's
    Vector linear_norms;

    std::vector<Coordinate> coordinates;  // f w for each factor, and then w
    std::vector<Epigraph> cones;          // one for each atom in use
    Matrix w, dw, kept;
    Vector residual;         // in the price of each moment
    Matrix gradient;         // the dual residual in w

    // With the Hessian's inverse S^H S, a row g is whitened as g S^H.
    Matrix whitener, whitener_adjoint;
    Matrix gradients, gradients_adjoint;  // of the constraints, whitened
    Matrix residual_force, force;         // whitened
    Matrix per_factor, per_row;
    Vector scratch;
};

}  // namespace lowrank
