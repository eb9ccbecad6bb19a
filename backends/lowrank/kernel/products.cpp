// Matrix products, Cholesky factors and triangular solves, all built on one register tile.
#include <algorithm>
#include <cmath>
#include <type_traits>

#include "matrix.hpp"
#include "simd.hpp"

#define UNROLLED _Pragma("GCC unroll 4")

namespace lowrank {
namespace {

// Where the entries of a matrix are, copied so that the compiler can keep it in registers.
template <class Number>
struct View {
    Number* first;
    ptrdiff_t stride;
    int width;
    INLINED Number* real(int row, int column) const { return first + row * stride + column; }
    INLINED Number* imag(int row, int column) const { return real(row, column) + width; }
};
using Source = View<const double>;
using Target = View<double>;

Source source(const Matrix& x) {
    return {x.real(), x.stride, x.width};
}

Target target(Matrix& x) {
    return {x.real(), x.stride, x.width};
}

// `Rows` rows by `Packs` vectors of a result, with its corner at (row, column).
template <class L, bool Complex, int Rows, int Packs>
struct Tile {
    using Pack = typename L::Pack;
    int row, column;
    Pack re[Rows][Packs] = {}, im[Rows][Packs] = {};

    // Adds the terms begin .. end of the product a b, or of a^H b.
    template <bool Adjoint>
    INLINED void accumulate(Source a, Source b, int begin, int end) {
        for (int p = begin; p < end; ++p) {
            UNROLLED for (int i = 0; i < Rows; ++i) {
                const double* entry = Adjoint ? a.real(p, row + i) : a.real(row + i, p);
                UNROLLED for (int j = 0; j < Packs; ++j) {
                    const double* other = b.real(p, column + j * L::width);
                    re[i][j] += entry[0] * L::at(other);
                    if constexpr (Complex) {
                        const double imaginary = Adjoint ? -entry[a.width] : entry[a.width];
                        im[i][j] += entry[0] * L::at(other + b.width);
                        re[i][j] -= imaginary * L::at(other + b.width);
                        im[i][j] += imaginary * L::at(other);
                    }
                }
            }
        }
    }

    INLINED void load(Target x) {
        UNROLLED for (int i = 0; i < Rows; ++i) {
            UNROLLED for (int j = 0; j < Packs; ++j) {
                re[i][j] = L::at(x.real(row + i, column + j * L::width));
                if constexpr (Complex) im[i][j] = L::at(x.imag(row + i, column + j * L::width));
            }
        }
    }

    INLINED void store(Target out) const {
        UNROLLED for (int i = 0; i < Rows; ++i) {
            UNROLLED for (int j = 0; j < Packs; ++j) {
                L::at(out.real(row + i, column + j * L::width)) = re[i][j];
                if constexpr (Complex) L::at(out.imag(row + i, column + j * L::width)) = im[i][j];
            }
        }
    }

    // Replaces the tile by the same part of x less the tile.
    INLINED void subtract_from(Target x) {
        UNROLLED for (int i = 0; i < Rows; ++i) {
            UNROLLED for (int j = 0; j < Packs; ++j) {
                const double* entry = x.real(row + i, column + j * L::width);
                re[i][j] = L::at(entry) - re[i][j];
                if constexpr (Complex) im[i][j] = L::at(entry + x.width) - im[i][j];
            }
        }
    }

    // Divides from the left by the adjoint of a triangular corner.
    template <class Corner>
    INLINED void substitute(const Corner& u) {
        UNROLLED for (int i = 0; i < Rows; ++i) {
            UNROLLED for (int j = 0; j < Packs; ++j) {
                UNROLLED for (int p = 0; p < i; ++p) {
                    re[i][j] -= u.re[p][i] * re[p][j];
                    if constexpr (Complex) {
                        re[i][j] -= u.im[p][i] * im[p][j];
                        im[i][j] -= u.re[p][i] * im[p][j];
                        im[i][j] += u.im[p][i] * re[p][j];
                    }
                }
                re[i][j] *= u.reciprocal[i];
                if constexpr (Complex) im[i][j] *= u.reciprocal[i];
            }
        }
    }
};

// Hands `work` the tiles that cover a band of rows from column `begin` on: wide ones, as far as
// the registers allow, and then narrow ones.
template <class L, bool Complex, int Rows = tile_rows, class Work>
INLINED inline void sweep(int row, int begin, int end, const Work& work) {
    constexpr int packs = Complex && L::width < 8 && Rows > 1 ? 1 : 2;
    int column = begin / L::width * L::width;
    if constexpr (packs > 1) {
        for (; column + L::width < end; column += packs * L::width) {
            Tile<L, Complex, Rows, packs> tile{row, column};
            work(tile);
        }
    }
    for (; column < end; column += L::width) {
        Tile<L, Complex, Rows, 1> tile{row, column};
        work(tile);
    }
}

// Calls body(lanes, std::bool_constant<complex>).
template <class Body>
void specialised(bool complex, const Body& body) {
    if (complex) return vectorised([&](auto lanes) INLINED { body(lanes, std::true_type{}); });
    vectorised([&](auto lanes) INLINED { body(lanes, std::false_type{}); });
}

void adjoint_product(Matrix& out, Source a, Source b, int depth, Fill fill) {
    specialised(out.complex, [&](auto lanes, auto complex) INLINED {
        const Target to = target(out);
        for (int i = 0; i < out.rows; i += tile_rows)
            sweep<decltype(lanes), complex>(i, fill == Fill::upper ? i : 0, out.columns,
                                            [&](auto& tile) INLINED {
                                                tile.template accumulate<true>(a, b, 0, depth);
                                                tile.store(to);
                                            });
    });
}

// A diagonal tile of a Cholesky factor. Rows of padding have a reciprocal of zero.
template <bool Complex>
struct Corner {
    double re[tile_rows][tile_rows], im[tile_rows][tile_rows], reciprocal[tile_rows] = {};

    INLINED Corner(Source u, int first) {
        UNROLLED for (int i = 0; i < tile_rows; ++i) {
            UNROLLED for (int j = i; j < tile_rows; ++j) {
                re[i][j] = *u.real(first + i, first + j);
                im[i][j] = Complex ? *u.imag(first + i, first + j) : 0;
            }
        }
    }

    INLINED void invert_diagonal(int count) {
        UNROLLED for (int i = 0; i < tile_rows; ++i) reciprocal[i] = i < count ? 1 / re[i][i] : 0;
    }

    // Factorises in place. Square roots come last, off the chain of dependent operations.
    INLINED bool factorise(int count) {
        UNROLLED for (int p = 0; p < tile_rows; ++p) {
            if (p < count && !(re[p][p] > 0)) return false;
            const double inverse = p < count ? 1 / re[p][p] : 0;
            UNROLLED for (int i = p + 1; i < tile_rows; ++i) {
                UNROLLED for (int j = i; j < tile_rows; ++j) {
                    re[i][j] -= (re[p][i] * re[p][j] + im[p][i] * im[p][j]) * inverse;
                    im[i][j] -= (re[p][i] * im[p][j] - im[p][i] * re[p][j]) * inverse;
                }
            }
            reciprocal[p] = std::sqrt(re[p][p]) * inverse;
            UNROLLED for (int j = p; j < tile_rows; ++j) {
                re[p][j] *= reciprocal[p];
                im[p][j] *= reciprocal[p];
            }
        }
        return true;
    }

    INLINED void store(Target u, int first) const {
        UNROLLED for (int i = 0; i < tile_rows; ++i) {
            UNROLLED for (int j = 0; j < tile_rows; ++j) {
                *u.real(first + i, first + j) = j >= i ? re[i][j] : 0;
                if (Complex) *u.imag(first + i, first + j) = j > i ? im[i][j] : 0;
            }
        }
    }
};

}  // namespace

void multiply(Matrix& out, const Matrix& a, const Matrix& b, Shape shape, Fill fill) {
    out.reshape(a.rows, b.columns, a.complex);
    specialised(out.complex, [&](auto lanes, auto complex) INLINED {
        const Source left = source(a), right = source(b);
        const Target to = target(out);
        for (int i = 0; i < out.rows; i += tile_rows) {
            const int begin = shape == Shape::upper ? i : 0;
            const int end = shape == Shape::lower ? std::min(i + tile_rows, b.rows) : b.rows;
            sweep<decltype(lanes), complex>(
                i, fill == Fill::upper ? i : 0, out.columns, [&](auto& tile) INLINED {
                    tile.template accumulate<false>(left, right, begin, end);
                    tile.store(to);
                });
        }
    });
}

void multiply_adjoint(Matrix& out, const Matrix& a, const Matrix& b, Fill fill) {
    out.reshape(a.columns, b.columns, a.complex);
    adjoint_product(out, source(a), source(b), a.rows, fill);
}

void real_gram(Matrix& out, const Matrix& a) {
    out.reshape(a.columns, a.columns, false);
    const Source planes{a.real(), a.width,
                        a.width};  // real and imaginary parts as rows of their own
    adjoint_product(out, planes, planes, a.complex ? 2 * a.rows : a.rows, Fill::upper);
}

void multiply_row(Matrix& out, const Matrix& row, const Matrix& b) {
    out.reshape(1, b.columns, b.complex);
    specialised(out.complex, [&](auto lanes, auto complex) INLINED {
        sweep<decltype(lanes), complex, 1>(0, 0, b.columns, [&](auto& tile) INLINED {
            tile.template accumulate<false>(source(row), source(b), 0, b.rows);
            tile.store(target(out));
        });
    });
}

bool cholesky(Matrix& a) {
    bool definite = true;
    specialised(a.complex, [&](auto lanes, auto complex) INLINED {
        using L = decltype(lanes);
        const Source done = source(a);
        const Target u = target(a);
        const int order = a.rows;
        for (int i = 0; i < order; i += tile_rows) {
            sweep<L, complex>(i, i, i ? order : 0, [&](auto& tile) INLINED {
                tile.template accumulate<true>(done, done, 0, i);
                tile.subtract_from(u);
                tile.store(u);
            });
            Corner<complex> corner(done, i);
            if (!(definite = corner.factorise(order - i))) return;
            sweep<L, complex>(i, i + tile_rows, order > i + tile_rows ? order : 0,
                              [&](auto& tile) INLINED {
                                  tile.load(u);
                                  tile.substitute(corner);
                                  tile.store(u);
                              });
            corner.store(u, i);
        }
    });
    return definite;
}

bool regularised_cholesky(Matrix& u, const Matrix& a) {
    for (double share = 1e-15; share < 1e-4; share *= 10) {
        u = a;
        for (int i = 0; i < a.rows; ++i) u.real(i)[i] *= 1 + share;
        if (cholesky(u)) return true;
    }
    return false;
}

void solve_adjoint(const Matrix& u, Matrix& b) {
    specialised(b.complex, [&](auto lanes, auto complex) INLINED {
        const Source factor = source(u), done = source(b);
        const Target x = target(b);
        for (int i = 0; i < b.rows; i += tile_rows) {
            Corner<complex> corner(factor, i);
            corner.invert_diagonal(b.rows - i);
            sweep<decltype(lanes), complex>(i, 0, b.columns, [&](auto& tile) INLINED {
                tile.template accumulate<true>(factor, done, 0, i);
                tile.subtract_from(x);
                tile.substitute(corner);
                tile.store(x);
            });
        }
    });
}

void solve_cholesky(const Matrix& u, double* b) {
    const int order = u.rows;
    for (int i = 0; i < order; ++i) {
        const double value = b[i] /= u.real(i)[i], *row = u.real(i);
        for (int j = i + 1; j < order; ++j) b[j] -= value * row[j];
    }
    for (int i = order - 1; i >= 0; --i) {
        const double* row = u.real(i);
        double value = b[i];
        for (int j = order - 1; j > i; --j) value -= row[j] * b[j];
        b[i] = value / row[i];
    }
}

}  // namespace lowrank
