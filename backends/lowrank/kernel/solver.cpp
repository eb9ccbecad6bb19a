#include "solver.hpp"

#include "newton.hpp"

namespace lowrank {
namespace {

constexpr double shortest_step = 1e-6;

class Stepper {
  public:
    Stepper(Iterate& iterate, double aim)
        : iterate(iterate),
          parts(iterate.problem.parts),
          aim(aim),
          newton(parts, iterate.problem.flat, iterate.m) {}

    // False if it can get no further.
    bool step(const Progress& now) {
        if (!newton.factorise(iterate.measures, iterate.degree * iterate.mu, iterate.mu))
            return false;

        // The predictor aims straight at mu = 0. How far it gets says how much to centre.
        Move move = with_kappa(newton.predictor().growth, 0);
        const double centring = std::max(std::pow(1 - longest(move, 1, 0.5), 3), 1e-4);
        for (auto& part : parts) part->predict(move.growth);

        const Goal goal{1 - centring, 1, centring * iterate.mu, 1};
        const Direction& direction = newton.corrector(goal);
        inexact = inexact || missed_promise(now);
        if (inexact) newton.refine(goal, iterate.measures, 1e-4 * aim);
        move = with_kappa(direction.growth, goal.centre - move.growth * move.kappa_change);

        // Go 90% of the way to the boundary after a short step, and 99% after a full one.
        const double room = longest(move, 1.02, 0.15);
        const double length = std::min(1.0, room * (0.9 + 0.09 * std::min(room, 1.0)));
        if (!(length > shortest_step) || !advance(direction, move, length)) return false;
        promised_error = now.primal_error * (1 - length * goal.residual) / iterate.tau;
        return true;
    }

  private:
    struct Move {
        double growth, kappa_change;
    };

    Move with_kappa(double growth, double centre) const {
        return {growth, centre - iterate.kappa * (1 + growth)};
    }

    // Whether round-off in the Schur complement has begun to hold back the rows.
    bool missed_promise(const Progress& now) const {
        return now.gap < 1e-4 && now.primal_error > 1.2 * promised_error + 0.01 * aim;
    }

    bool advance(const Direction& direction, Move move, double length) {
        iterate.tau = 1 + length * move.growth;
        iterate.kappa = (iterate.kappa + length * move.kappa_change) / iterate.tau;
        add_multiple(iterate.prices.data(), length / iterate.tau, direction.change.data(),
                     iterate.m);
        return std::all_of(parts.begin(), parts.end(),
                           [&](auto& part) { return part->advance(length / iterate.tau); });
    }

    // Bisects for the boundary of the cones. A test costs a Cholesky factorisation, far less than
    // an eigenvalue, and only a part that shortens the step is tested more than once.
    double longest(Move move, double limit, double precision) {
        if (!std::isfinite(move.growth)) return 0;
        if (move.growth < 0) limit = std::min(limit, -0.9999 / move.growth);
        if (move.kappa_change < 0) limit = std::min(limit, -iterate.kappa / move.kappa_change);
        for (size_t turn = 0, first = blocker; turn < parts.size(); ++turn) {
            const size_t index = (first + turn) % parts.size();
            const auto admits = [&](double length) {
                return parts[index]->admits(length / (1 + length * move.growth));
            };
            if (admits(limit)) continue;
            double low = 0, high = limit;
            while (high - low > precision * std::min(low, std::max(1 - low, 0.02))) {
                if (high < shortest_step) return 0;
                const double middle = low == 0 && high == limit ? 0.85 * high : (low + high) / 2;
                (admits(middle) ? low : high) = middle;
            }
            limit = low;
            blocker = index;
        }
        return limit;
    }

    Iterate& iterate;
    Parts& parts;
    const double aim;
    Newton newton;
    size_t blocker = 0;                // the part that last cut a step short
    double promised_error = infinity;  // the primal error that the last step should have left
    bool inexact = false;
};

}  // namespace

Outcome solve(Problem& problem, Accuracy accuracy, const Proceed& proceed) {
    Iterate iterate(problem);
    Judge judge(iterate, accuracy);
    Stepper stepper(iterate, accuracy.aim);
    for (int iteration = 0;; ++iteration) {
        iterate.measure();
        const Progress now = judge.progress(iteration);
        const bool allowed = proceed(now);
        if (const auto stop = judge.consider(now)) return judge.finish(*stop, iteration);
        if (!allowed) return judge.finish(Stop::limit, iteration);
        if (!stepper.step(now)) return judge.finish(Stop::stalled, iteration);
    }
}

}  // namespace lowrank
