// An unknown that can mend a broken row is made large enough to mend it alone. That may break
// other rows, which sizes further unknowns. One that no row calls for is made as large as its rows
// allow.
#include "start.hpp"

#include <limits>

namespace lowrank {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

class Sizer {
  public:
    Sizer(const Vector& constant, const bool* equalities)
        : objective(constant.size() - 1), equalities(equalities) {
        for (const double value : constant) {
            shortfall.push_back(std::max(-value, 0.0));
            excess.push_back(std::max(value, 0.0));
        }
    }

    // The size that the rows, or the minimum of the objective, call for. 0 if none does.
    double needed(const Unknown& unknown) const {
        double size = 0;
        for (const auto [row, up, down, curvature] : unknown.influences) {
            if (row == objective) continue;
            if (up > 0) size = std::max(size, shortfall[row] / up);
            if (down > 0 && equalities[row]) size = std::max(size, excess[row] / down);
        }
        return std::max(size, unconstrained(unknown));
    }

    // The size at which it starts to matter to a row. 0 if all its rows are still empty.
    double allowed(const Unknown& unknown) const {
        double size = infinity;
        for (const auto [row, up, down, curvature] : unknown.influences) {
            if (row == objective || row_size(row) == 0) continue;
            size = std::min(
                {size, row_size(row) / std::max(up, down), std::sqrt(row_size(row) / curvature)});
        }
        return size < infinity ? size : 0;
    }

    void add(const Unknown& unknown) {
        for (const auto [row, up, down, curvature] : unknown.influences) {
            shortfall[row] += (down + curvature * unknown.size) * unknown.size;
            excess[row] += up * unknown.size;
        }
    }

    double row_size(int row) const { return shortfall[row] + excess[row]; }

  private:
    double unconstrained(const Unknown& unknown) const {
        if (unknown.influences.empty()) return 0;
        const Influence& last = unknown.influences.back();
        return last.row == objective && last.curvature > 0 ? last.down / last.curvature / 2 : 0;
    }

    const int objective;
    const bool* const equalities;
    Vector shortfall, excess;  // the negative and the positive terms of each row
};

// Applies a rule to all that are waiting at once, and says whether it sized any.
template <class Rule>
bool settle(std::vector<Unknown*>& waiting, Sizer& sizer, const Rule& rule) {
    for (Unknown* unknown : waiting) unknown->size = rule(*unknown);
    const auto sized = std::partition(waiting.begin(), waiting.end(),
                                      [](Unknown* unknown) { return unknown->size == 0; });
    const bool any = sized != waiting.end();
    std::for_each(sized, waiting.end(), [&](Unknown* unknown) { sizer.add(*unknown); });
    waiting.erase(sized, waiting.end());
    return any;
}

}  // namespace

Start choose_start(std::vector<Unknown>& unknowns, const Vector& constant, const bool* equalities) {
    const int objective = constant.size() - 1;
    Sizer sizer(constant, equalities);
    std::vector<Unknown*> waiting;
    for (Unknown& unknown : unknowns) waiting.push_back(&unknown);
    while (!waiting.empty()) {
        if (settle(waiting, sizer, [&](auto& unknown) { return sizer.needed(unknown); })) continue;
        if (settle(waiting, sizer, [&](auto& unknown) { return sizer.allowed(unknown); })) continue;
        settle(waiting, sizer, [](auto&) { return 1.0; });
    }

    Start start{Vector(constant.size()), 0, infinity};
    for (int row = 0; row <= objective; ++row)
        start.row_sizes[row] = sizer.row_size(row) > 0 ? sizer.row_size(row) : 1;
    for (const Unknown& unknown : unknowns) {
        for (const auto [row, up, down, curvature] : unknown.influences) {
            const double cost = (std::max(up, down) + curvature * unknown.size) * unknown.size;
            if (row != objective || cost == 0) continue;
            start.mu = std::max(start.mu, cost / unknown.degree);
            start.least_cost = std::min(start.least_cost, cost);
        }
    }
    if (start.mu == 0) return {start.row_sizes, 1, 0};
    return start;
}

}  // namespace lowrank
