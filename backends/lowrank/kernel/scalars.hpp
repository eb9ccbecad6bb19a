// The scalar unknowns, free or non-negative, among them the slacks of the inequalities.
#pragma once

#include "part.hpp"

namespace lowrank {

class Scalars : public Part {
  public:
    struct Entry {
        int row;
        double value;
    };

    struct Column {
        std::vector<Entry> entries;  // by ascending row, without the objective
        double cost = 0, quadratic = 0;
        bool nonneg = true;
    };

    // The first `output_count` scalars are written to `output`.
    Scalars(std::vector<Column> columns, int row_count, double* output, int output_count);

    int degree() const override;
    void describe(std::vector<Unknown>& unknowns) const override;
    const Unknown* start(const Unknown* unknown, double mu) override;
    void measure(const Vector& prices, Measures& measures) override;
    bool linearise(const Measures& measures, double mu, Matrix& schur) override;
    double respond(const Goal& goal, Vector& rows) override;
    void follow(const Goal& goal, const Vector& change) override;
    void predict(double growth) override;
    bool admits(double length) override;
    bool advance(double length) override;
    void certify(const Vector& prices, Certificate& certificate) override;
    void keep() override;
    void write(double factor) override;

  private:
    struct Scalar : Column {
        double x = 0, z = 0, dx = 0, dz = 0;
        double size = 0, first_z = 0;  // at the start
        double residual = 0;
        double give = 0;  // how far x falls for a unit rise in its price
        double second_order = 0, kept = 0;

        double push(const Goal& goal) const;
        double reach(const Measures& measures) const;
    };

    std::vector<Scalar> scalars;
    int objective;
    double* output;
    int output_count;
};

}  // namespace lowrank
