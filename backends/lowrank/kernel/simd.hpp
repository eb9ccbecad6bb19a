// Runs a loop with the widest vector instructions that this processor has.
#pragma once

#include <cstdlib>
#include <cstring>

#define INLINED __attribute__((always_inline))

namespace lowrank {

// A vector of `Width` doubles, in the vector extension that GCC and Clang share.
template <int Width>
struct Lanes {
    static constexpr int width = Width;
    typedef double Pack __attribute__((vector_size(8 * Width), aligned(8), may_alias));
    INLINED static Pack& at(double* first) { return *reinterpret_cast<Pack*>(first); }
    INLINED static const Pack& at(const double* first) {
        return *reinterpret_cast<const Pack*>(first);
    }
};

#if defined(__x86_64__)

// CONICAST_SIMD=avx2 or =baseline holds the width down, so that one machine can test them all.
inline int detect_width() {
    __builtin_cpu_init();
    const char* cap = std::getenv("CONICAST_SIMD");
    const auto capped_at = [&](const char* name) { return cap && std::strcmp(cap, name) == 0; };
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (!avx2 || capped_at("baseline")) return 2;
    return __builtin_cpu_supports("avx512f") && !capped_at("avx2") ? 8 : 4;
}

inline const int vector_width = detect_width();

template <class Body>
__attribute__((target("avx512f,fma"))) void with_avx512(const Body& body) {
    body(Lanes<8>{});
}

template <class Body>
__attribute__((target("avx2,fma"))) void with_avx2(const Body& body) {
    body(Lanes<4>{});
}

// Calls body(Lanes<width>{}). The body, and whatever it calls, must be marked INLINED.
template <class Body>
void vectorised(const Body& body) {
    if (vector_width == 8) return with_avx512(body);
    if (vector_width == 4) return with_avx2(body);
    body(Lanes<2>{});
}

#else

template <class Body>
void vectorised(const Body& body) {
    body(Lanes<2>{});
}

#endif

}  // namespace lowrank
