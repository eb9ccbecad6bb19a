// A positive semidefinite matrix X, moved along the HKM direction.
//
// Everything is held in the basis in which the dual slack Z is the identity, and each step
// multiplies that basis by a well-conditioned triangle. There X stays near mu I however far apart
// its true eigenvalues are, so Z is never inverted and no small eigenvalue is lost to round-off.
#pragma once

#include "atoms.hpp"

namespace lowrank {

class MatrixBlock : public Part {
  public:
    MatrixBlock(const BlockData& data, Workspace& work);

    int degree() const override { return order; }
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
    void keep() override;
    void write(double factor) override;

  private:
    void refresh();
    void take_moments(const Matrix& matrix, Matrix& image, Vector& out) const;
    void combine(const Vector& weights, Matrix& out);
    double deficit(const Vector& weights) const;
    bool absorbs(const Vector& weights);
    bool factorise_slack(double length, const Matrix& direction);

    const Atoms atoms;
    Workspace& work;
    const int order;
    double* const output;
    double span = 0, first_z = 0;  // see Unknown, and the least that Z starts at

    Matrix basis;     // lower triangular B: the true X is B^H x B, and B Z B^H = I
    Matrix columns;   // B f^H for each factor
    Matrix factors;   // their adjoint
    Matrix identity;  // B B^H, which is what became of the identity
    Matrix x, image;  // and x columns
    Matrix dx, dz, second_order;
    Matrix kept_basis, kept_x;

    // One number for each atom A. The true Z is the sum of slack A, and likewise its change.
    Vector slack, slack_change, residual;
    Vector moments, centre_moments, second_order_moments;  // trace(A .) of x, I and second_order
    Vector residual_moments;                               // and of x times the dual residual
    Vector scratch;
};

}  // namespace lowrank
