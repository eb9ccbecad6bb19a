// The cone t >= |u|^2, with Nesterov-Todd scaling.
//
// It is the set of positive semidefinite [[t, u], [u^H, 1]]. Coordinates are kept centred on the
// current u, where the primal point is diag(s, 1) with s = t - |u|^2 and the dual point is
// [[z, -p], [-p^H, r]]. So nothing cancels as t nears |u|^2, at any scale.
#pragma once

#include "part.hpp"

namespace lowrank {

// A complex number as a point of the plane.
struct Pair {
    double re = 0, im = 0;
    Pair operator+(Pair other) const { return {re + other.re, im + other.im}; }
    Pair operator-(Pair other) const { return {re - other.re, im - other.im}; }
    friend Pair operator*(double factor, Pair pair) { return {factor * pair.re, factor * pair.im}; }
    friend double dot(Pair a, Pair b) { return a.re * b.re + a.im * b.im; }
};

// One entry of u, and what goes with it.
struct Coordinate {
    Pair u, p, du, dp;
    Pair second_order;  // of p
    Pair exchange;      // on its way to or from the block
};

struct Epigraph {
    Coordinate *first, *last;
    Coordinate* begin() const { return first; }
    Coordinate* end() const { return last; }

    double s = 0, z = 0, r = 0, ds = 0, dz = 0, dr = 0;
    double second_order_z = 0, second_order_r = 0;
    double pp = 0, p_dp = 0, dp_dp = 0, du_du = 0, du_dp = 0;  // inner products

    // The scaling point has u = lean p and t = height. `give` is how far t falls for a unit rise
    // in its price, and 2 `stiffness` is the curvature in u.
    double lean = 0, height = 0, give = 0, stiffness = 0, inverse_s = 0;

    // Returns t, and leaves in `exchange` the gradient in u that the dual point supplies.
    double measure(Measures& measures) {
        double uu = 0, up = 0;
        pp = 0;
        for (Coordinate& c : *this) {
            uu += dot(c.u, c.u);
            up += dot(c.u, c.p);
            pp += dot(c.p, c.p);
            c.exchange = 2 * (z * c.u + c.p);
        }
        measures.complementarity += s * z + r;
        measures.offset += r + 2 * up + z * uu;
        return s + uu;
    }

    void linearise() {
        const double determinant = z * r - pp;
        inverse_s = 1 / s;
        stiffness = std::sqrt(determinant * inverse_s);
        const double share = 1 / (z + stiffness);
        const double slack = (s * stiffness + r) * share - pp * share * share;
        lean = share;
        height = slack + pp * share * share;
        give = slack / stiffness;
    }

    // The gradient of t at the scaling point.
    Pair slope(const Coordinate& c) const { return 2 * (c.u + lean * c.p); }

    // The changes in z and p if the primal point stood still.
    double push(const Goal& goal) const {
        return goal.centre * inverse_s - goal.shrink * z - (goal.corrected ? second_order_z : 0);
    }
    static Pair push(const Goal& goal, const Coordinate& c) {
        return -goal.shrink * c.p - (goal.corrected ? c.second_order : Pair{});
    }

    // Leaves in `exchange` the force on u, for a goal and a rise in the price of t.
    void pull(const Goal& goal, double rise) const {
        const double tilt = push(goal) * lean;
        for (Coordinate& c : *this) c.exchange = 2 * (push(goal, c) - tilt * c.p) + rise * slope(c);
    }

    // Completes the direction from du, which is in `exchange`, and from the rise.
    void follow(const Goal& goal, double rise) {
        const double strain = push(goal) - rise;
        double p_du = 0;
        p_dp = dp_dp = du_du = du_dp = 0;
        for (Coordinate& c : *this) {
            c.du = c.exchange;
            c.dp = push(goal, c) - strain * lean * c.p + stiffness * c.du;
            p_du += dot(c.p, c.du);
            p_dp += dot(c.p, c.dp);
            dp_dp += dot(c.dp, c.dp);
            du_du += dot(c.du, c.du);
            du_dp += dot(c.du, c.dp);
        }
        dz = rise;
        ds = give * strain + 2 * lean * p_du;
        dr = goal.centre - goal.shrink * r - (goal.corrected ? second_order_r : 0) -
             strain * height + stiffness * ds;
    }

    // The second-order term is the Hermitian part of X^-1 dX dZ.
    void predict(double growth) {
        const double whole_s = ds + growth * s, whole_z = dz + growth * z, whole_r = dr + growth * r;
        const double along_p = (whole_s * inverse_s + growth) / 2;
        const double along_u = (whole_r * inverse_s + whole_z) / 2;
        double cross = 0;
        for (Coordinate& c : *this) {
            const Pair whole_p = c.dp + growth * c.p;
            cross += dot(c.du, whole_p);
            c.second_order = along_p * whole_p - along_u * c.du;
        }
        second_order_z = (whole_s * whole_z - cross) * inverse_s;
        second_order_r = growth * whole_r - cross;
    }

    bool admits(double length) const {
        const double new_z = z + length * dz;
        return s + length * (ds - length * du_du) > 0 && new_z > 0 &&
               new_z * (r + length * dr) > pp + length * (2 * p_dp + length * dp_dp);
    }

    // Steps, and centres the coordinates on the new u.
    void advance(double length) {
        s += length * (ds - length * du_du);
        z += length * dz;
        r += length * (dr + z * length * du_du);
        for (Coordinate& c : *this) {
            c.p = c.p + length * c.dp;
            r -= 2 * length * dot(c.p, c.du);
            c.p = c.p - z * length * c.du;
            c.u = c.u + length * c.du;
        }
    }
};

}  // namespace lowrank
