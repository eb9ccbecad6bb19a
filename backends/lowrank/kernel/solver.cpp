#include "solver.hpp"

#include "newton.hpp"
#include "start.hpp"

namespace lowrank {
namespace {

constexpr double proof_aim = 1e-13;            // the error at which a certificate or a ray is final
constexpr double proof_tolerance = 1e-8;       // and at which it is offered if no more can be had
constexpr double negligible_objective = 1e-9;  // as a share of its least term at the start
constexpr int patience = 6;                    // iterations without any gain

class Solver {
  public:
    Solver(Problem& problem, const Settings& settings);
    Outcome run();

  private:
    void add_slacks();
    void measure();
    bool step(const Progress& now);
    double longest_step(double growth, double kappa_change, double limit, double precision);
    Progress progress(int iteration) const;
    bool diverging() const { return tau < 0.8; }
    double certificate_error();
    double ray_error();
    void record(Stop claim, double error, double scale);
    Outcome finish(Stop stop, int iterations);

    Problem& problem;
    Parts& parts;
    const Settings& settings;
    const int m;
    Start start;
    int degree = 1;
    Newton newton;
    size_t blocker = 0;  // the part that last cut a step short

    Vector prices;
    double kappa = 0, mu = 0;
    double tau = 1;  // before the last step divided by it
    Measures measures;

    double promised_error = infinity;  // the primal error that the last step should have left
    int refinements = 0;               // of each direction

    struct {
        Stop claim = Stop::stalled;
        double error = infinity, scale = 1;
        Vector prices;
    } best;
};

Solver::Solver(Problem& problem, const Settings& settings)
    : problem(problem),
      parts(problem.parts),
      settings(settings),
      m(problem.constant.size() - 1),
      newton(parts, problem.flat, m),
      prices(m + 1) {
    std::vector<Unknown> unknowns;
    for (auto& part : parts) part->describe(unknowns);
    start = choose_start(unknowns, problem.constant, problem.equalities);
    const Unknown* next = unknowns.data();
    for (auto& part : parts) next = part->start(next, start);
    prices[m] = 1;
    kappa = start.mu;
    add_slacks();
    for (auto& part : parts) degree += part->degree();
}

// Each inequality gets a slack as large as its terms, and the price that centres it.
void Solver::add_slacks() {
    measure();
    std::vector<Scalar> columns;
    std::vector<Unknown> unknowns;
    for (int i = 0; i < m; ++i) {
        start.row_sizes[i] = std::max(start.row_sizes[i], measures.sizes[i]);
        if (problem.equalities[i]) continue;
        columns.push_back({{{i, -1.0}}});
        unknowns.emplace_back().size = start.row_sizes[i];
        prices[i] = -start.mu / start.row_sizes[i];
    }
    parts.push_back(std::make_unique<Scalars>(std::move(columns), m, nullptr));
    parts.back()->start(unknowns.data(), start);
}

Outcome Solver::run() {
    for (int iteration = 0, idle = 0;; ++iteration, ++idle) {
        measure();
        const Progress now = progress(iteration);
        const double before = best.error;
        record(Stop::solved, now.error() / settings.tolerance, 1);
        const bool proceed = settings.proceed(now);
        if (now.error() <= settings.aim) return finish(Stop::solved, iteration);
        if (certificate_error() <= proof_aim) return finish(Stop::infeasible, iteration);
        if (ray_error() <= proof_aim) return finish(Stop::unbounded, iteration);
        if (!proceed) return finish(Stop::limit, iteration);
        const bool exhausted =
            measures.complementarity < 1e-2 * settings.aim * std::abs(now.objective);
        if (best.error < 0.9 * before || (best.error > 1 && !exhausted)) idle = 0;
        if (idle > patience || !step(now)) return finish(Stop::stalled, iteration);
    }
}

void Solver::measure() {
    measures.rows = measures.sizes = problem.constant;
    for (int i = 0; i < m; ++i)
        measures.sizes[i] = problem.constant[i] != 0 ? std::abs(problem.constant[i])
                                                     : negligible * start.row_sizes[i];
    measures.sizes[m] = 0;
    measures.complementarity = measures.dual_error = measures.dual_drift = 0;
    measures.curvature = 0;
    for (auto& part : parts) part->measure(prices, measures);
    mu = (measures.complementarity + kappa) / degree;
}

bool Solver::step(const Progress& now) {
    if (now.gap < 1e-4 && now.primal_error > 3 * promised_error + 0.1 * settings.aim)
        refinements = 2;
    if (!newton.factorise(measures, degree * mu, mu)) return false;

    double growth = newton.predictor().growth;
    double kappa_change = -kappa * (1 + growth);
    const double affine = longest_step(growth, kappa_change, 1, 0.5);
    const double centring = std::max(std::pow(1 - affine, 3), 1e-4);
    const double second_order = growth * kappa_change;
    for (auto& part : parts) part->predict(growth);

    const Goal goal{1 - centring, 1, centring * mu, 1};
    const Direction& direction = newton.corrector(goal);
    for (int pass = 0; pass < refinements; ++pass) newton.refine(goal, measures);
    growth = direction.growth;
    kappa_change = centring * mu - second_order - kappa * (1 + growth);
    const double longest = longest_step(growth, kappa_change, 1.02, 0.15);
    const double length = std::min(1.0, longest * (0.9 + (0.99 - 0.9) * std::min(longest, 1.0)));
    if (!(length > 1e-6)) return false;

    tau = 1 + length * growth;
    promised_error = now.primal_error * (1 - length * goal.residual) / tau;
    kappa = (kappa + length * kappa_change) / tau;
    add_multiple(prices.data(), length / tau, direction.change.data(), m);
    return std::all_of(parts.begin(), parts.end(),
                       [&](auto& part) { return part->advance(length / tau); });
}

// Bisects for the boundary of the cones. A test costs one Cholesky factorisation, far less than an
// eigenvalue, and only a part that shortens the step is tested more than once.
double Solver::longest_step(double growth, double kappa_change, double limit, double precision) {
    if (!std::isfinite(growth)) return 0;
    if (growth < 0) limit = std::min(limit, -0.9999 / growth);
    if (kappa_change < 0) limit = std::min(limit, -kappa / kappa_change);
    for (size_t turn = 0, first = blocker; turn < parts.size(); ++turn) {
        const size_t index = (first + turn) % parts.size();
        const auto admits = [&](double length) {
            return parts[index]->admits(length / (1 + length * growth));
        };
        if (admits(limit)) continue;
        double low = 0, high = limit;
        while (high - low > precision * std::min(low, std::max(1 - low, 0.02))) {
            if (high < 1e-7) return 0;
            const double middle = low == 0 && high == limit ? 0.85 * high : (low + high) / 2;
            (admits(middle) ? low : high) = middle;
        }
        limit = low;
        blocker = index;
    }
    return limit;
}

Progress Solver::progress(int iteration) const {
    double primal_error = 0, gap = measures.complementarity + measures.dual_drift;
    for (int i = 0; i < m; ++i) {
        primal_error = std::max(primal_error, std::abs(measures.rows[i]) / measures.sizes[i]);
        gap += std::abs(prices[i] * measures.rows[i]);
    }
    const double objective = measures.rows[m];
    if (!std::isfinite(gap + objective))
        return {iteration, objective, infinity, infinity, infinity};
    if (start.least_cost == 0) return {iteration, 0, primal_error, 0, 0};  // y = 0 is optimal
    const double scale = std::max(
        {std::abs(objective), 1e-2 * measures.sizes[m], negligible_objective * start.least_cost});
    return {iteration, objective, primal_error, measures.dual_error, gap / scale};
}

double Solver::certificate_error() {
    double margin = 0, terms = 0;
    for (int i = 0; i < m; ++i) {
        margin += prices[i] * problem.constant[i];
        terms += std::abs(prices[i] * problem.constant[i]);
    }
    if (!(margin > 1e-9 * terms && diverging())) return infinity;
    Certificate certificate{margin};
    for (auto& part : parts) {
        part->certify(prices, certificate);
        if (!(certificate.margin > 1e-9 * terms)) return infinity;
    }
    const double error = certificate.error / certificate.margin;
    record(Stop::infeasible, error / proof_tolerance, 1 / certificate.margin);
    return error;
}

double Solver::ray_error() {
    const double descent = measures.curvature - measures.rows[m];
    if (!(descent > 1e-9 * measures.sizes[m] && diverging())) return infinity;
    double error = std::sqrt(measures.curvature * start.mu) / descent;
    for (int i = 0; i < m; ++i)
        error += std::abs(measures.rows[i] - problem.constant[i]) * start.mu / start.row_sizes[i] /
                 descent;
    record(Stop::unbounded, error / proof_tolerance, 1 / descent);
    return error;
}

// Keeps the iterate if it supports a claim better than any before. An error of 1 is just enough.
void Solver::record(Stop claim, double error, double scale) {
    if (!(error < best.error) && !best.prices.empty()) return;
    if (claim != Stop::solved && error > 1) return;
    best.claim = claim;
    best.error = error;
    best.scale = scale;
    best.prices = prices;
    for (auto& part : parts) part->keep();
}

Outcome Solver::finish(Stop stop, int iterations) {
    if (best.error <= 1) stop = best.claim;
    const double dual_scale = stop == Stop::infeasible || start.least_cost > 0 ? best.scale : 0;
    for (int i = 0; i < m; ++i) {
        const double dual = -dual_scale * best.prices[i];
        problem.duals[i] = problem.equalities[i] ? dual : std::max(dual, 0.0);
    }
    for (auto& part : parts) part->write(best.scale);
    return {stop, iterations, best.error * settings.tolerance};
}

}  // namespace

Outcome solve(Problem& problem, const Settings& settings) {
    return Solver(problem, settings).run();
}

}  // namespace lowrank
