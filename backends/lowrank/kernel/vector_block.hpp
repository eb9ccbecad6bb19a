// A free vector w in convex quadratic rows.
//
// It has no cone. Its Newton equation is that of the Lagrangian, whose Hessian is the sum of the
// atoms at their prices, and the corrector allows for the curvature that the predictor met.
// Vectors are held as rows, so `w` below is the conjugate of the caller's.
#pragma once

#include "atoms.hpp"

namespace lowrank {

class VectorBlock : public Part {
  public:
    VectorBlock(const BlockData& data, Workspace& work);

    int degree() const override { return 0; }
    void describe(std::vector<Unknown>& unknowns) const override;
    const Unknown* start(const Unknown* unknown, const Start& start) override;
    void measure(const Vector& prices, Measures& measures) override;
    bool linearise(const Measures& measures, double mu, Matrix& schur) override;
    double respond(const Goal& goal, Vector& rows) override;
    void follow(const Goal& goal, const Vector& change) override;
    void add_change(const Goal& goal, Vector& rows) override;
    void predict(double growth) override;
    bool admits(double length) override;
    bool advance(double length) override;
    void certify(const Vector& prices, Certificate& certificate) override;
    void keep() override { kept = w; }
    void write(double factor) override;

  private:
    void take_moments(const Matrix& vector, Matrix& seen, Vector& out) const;
    void bend(Matrix& out, const Vector& weights, const Matrix& vector, const Matrix& seen);
    void combine_rows(Matrix& out, const Vector& prices, const Matrix& rows);
    void find_force(const Goal& goal);
    bool find_whitener(const Vector& weights, double floor);
    void find_gradients();

    const Atoms atoms;
    Workspace& work;
    const int order, row_count;  // of the constraints that it is in
    const bool complex;
    double* const output;
    double size = 0, first_mu = 0;

    Matrix columns;                 // the adjoint of the factors
    Matrix linear, linear_adjoint;  // a row for each constraint
    Matrix cost;                    // and the objective's
    Vector linear_norms;

    Matrix w, dw, kept;
    Matrix u, du;     // f w and f dw for each factor
    Matrix gradient;  // of the Lagrangian

    // One number for each atom A.
    Vector price, price_change;
    Vector moments, change_moments;  // w A w^H and dw A dw^H

    // With the Hessian's inverse S^H S, a row g is whitened as g S^H. So are all these.
    Matrix whitener, whitener_adjoint;
    Matrix gradients, gradients_adjoint;  // of the constraints
    Matrix residual, second_order, force;

    Matrix per_factor, per_row;  // scratch
};

}  // namespace lowrank
