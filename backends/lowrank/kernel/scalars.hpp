// The scalar unknowns, free or non-negative, among them the slacks of the inequalities.
#pragma once

#include "part.hpp"

namespace lowrank {

struct Scalar {
    struct Entry {
        int row;
        double value;
    };

    std::vector<Entry> entries;  // by ascending row, without the objective
    double cost = 0, quadratic = 0;
    bool nonneg = true;

    double x = 0, z = 0, dx = 0, dz = 0;
    double size = 0, span = 0, first_z = 0;  // at the start
    double residual = 0;
    double give = 0;  // how far x falls for a unit rise in its price
    double lift = 0;  // see newton.hpp
    double second_order = 0, kept = 0;

    // In the constraints.
    double price(const Vector& prices) const {
        double total = 0;
        for (const auto [row, value] : entries) total += value * prices[row];
        return total;
    }

    // The change in z if x stood still.
    double push(const Goal& goal) const {
        if (!nonneg) return 0;
        return (goal.centre - goal.correction * second_order) / x - goal.shrink * z;
    }
};

class Scalars : public Part {
  public:
    // `output` may be null.
    Scalars(std::vector<Scalar> scalars, int row_count, double* output)
        : scalars(std::move(scalars)), objective(row_count), output(output) {}

    // Those that are free and have no quadratic term.
    std::vector<Scalar*> flat();

    int degree() const override;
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
    std::vector<Scalar> scalars;
    const int objective;
    double* const output;
};

}  // namespace lowrank
