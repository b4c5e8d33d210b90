/* Numbers as SIMD vectors with one mode in each lane, and the maths functions on them. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Compilers split wider vectors badly, so a vector is one register and the sweeps loop. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

/* GCC takes a tenth of a small problem's build to read <immintrin.h>, so it gets the built-ins. */
#if LANES == 8 && defined(__clang__)
#include <immintrin.h>
#define WIDE_MAX _mm512_max_pd
#define WIDE_MIN _mm512_min_pd
#define WIDE_SQRT _mm512_sqrt_pd
#define WIDE_ANY(where) _mm512_test_epi64_mask((__m512i)where, (__m512i)where)
#define MASKED_LOAD(from, others, used) _mm512_mask_loadu_pd(others, used, from)
#define MASKED_STORE(to, value, used) _mm512_mask_storeu_pd(to, used, value)
#elif LANES == 8
typedef long long wide_integers __attribute__((vector_size(64)));
#define PRESENT_ROUNDING 4
#define WIDE_MAX(a, b) __builtin_ia32_maxpd512_mask(a, b, a, -1, PRESENT_ROUNDING)
#define WIDE_MIN(a, b) __builtin_ia32_minpd512_mask(a, b, a, -1, PRESENT_ROUNDING)
#define WIDE_SQRT(x) __builtin_ia32_sqrtpd512_mask(x, x, -1, PRESENT_ROUNDING)
#define WIDE_ANY(where) __builtin_ia32_ptestmq512((wide_integers)where, (wide_integers)where, -1)
#define MASKED_LOAD __builtin_ia32_loadupd512_mask
#define MASKED_STORE __builtin_ia32_storeupd512_mask
#elif LANES == 4 && defined(__clang__)
#include <immintrin.h>
#define WIDE_MAX _mm256_max_pd
#define WIDE_MIN _mm256_min_pd
#define WIDE_SQRT _mm256_sqrt_pd
#define WIDE_ANY(where) _mm256_movemask_pd((__m256d)where)
#elif LANES == 4
#define WIDE_MAX __builtin_ia32_maxpd256
#define WIDE_MIN __builtin_ia32_minpd256
#define WIDE_SQRT __builtin_ia32_sqrtpd256
#define WIDE_ANY(where) __builtin_ia32_movmskpd256((vec)where)
#endif

#define INLINE static inline __attribute__((always_inline))
#define LARGE static __attribute__((noinline, unused))
/* Built in a translation unit of its own, beside the sweeps that call it. */
#ifdef EXPORTED
#define APART LARGE
#else
#define APART __attribute__((noinline, visibility("hidden")))
#endif
#define PURE static __attribute__((noinline, const, unused))
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)
#define SIGN_BIT 0x8000000000000000u

#define splat(x) ((double)(x) - (vec){0})
INLINE vec choose(mask where, vec a, vec b) {
  return (vec)((where & (mask)a) | (~where & (mask)b));
}
INLINE vec truth(mask where) { return choose(where, splat(1.0), splat(0.0)); }

/* `larger` and `smaller` give b if either operand is NaN. */
#if LANES > 2
INLINE int any_lane(mask where) { return WIDE_ANY(where); }
INLINE vec larger(vec a, vec b) { return WIDE_MAX(a, b); }
INLINE vec smaller(vec a, vec b) { return WIDE_MIN(a, b); }
INLINE vec lane_sqrt(vec x) { return WIDE_SQRT(x); }
#else
INLINE int any_lane(mask where) { return (where[0] | where[1]) != 0; }
INLINE vec larger(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec smaller(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec lane_sqrt(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
#endif

PURE vec each(double (*f)(double), vec x) {
  EACH_LANE x[lane] = f(x[lane]);
  return x;
}

PURE vec each_pair(double (*f)(double, double), vec x, vec y) {
  EACH_LANE x[lane] = f(x[lane], y[lane]);
  return x;
}

PURE vec lane_lookup(const double *table, int size, vec index) {
  EACH_LANE index[lane] = table[index[lane] > 0 ? (int)fmin(index[lane], size - 1) : 0];
  return index;
}

INLINE vec lane_abs(vec x) { return (vec)((bits)x & ~SIGN_BIT); }
INLINE vec finite_or_zero(vec x) { return choose(lane_abs(x) < INFINITY, x, splat(0.0)); }
INLINE vec lane_copysign(vec x, vec y) { return (vec)((bits)lane_abs(x) | ((bits)y & SIGN_BIT)); }
INLINE vec lane_sign(vec x) { return choose(lane_abs(x) > 0.0, lane_copysign(splat(1.0), x), x); }
INLINE vec lane_fmin(vec a, vec b) { return choose(b != b, a, smaller(a, b)); }
INLINE vec lane_fmax(vec a, vec b) { return choose(b != b, a, larger(a, b)); }

/* Adding this rounds to a whole number and leaves it in the low bits. */
#define ROUNDER 0x1.8p52

typedef struct {
  vec sin, cos;
} Angle;

/* By Taylor series on [-pi/4, pi/4]. Sine and cosine come together, as most models need both. */
PURE Angle lane_angle(vec x) {
  vec rounded = x * 0x1.45f306dc9c883p-1 + ROUNDER, quarters = rounded - ROUNDER;
  bits quadrant = (bits)rounded;
  /* pi/2 in three parts, the first two short enough for exact products. */
  vec r = x - quarters * 0x1.921fb544p0 - quarters * 0x1.0b4611a6p-34 -
          quarters * 0x1.3198a2e037073p-69;
  vec s = r * r, s2 = s * s, s4 = s2 * s2;
  vec odd = (-1.0 / 6 + s * (1.0 / 120)) + s2 * (-1.0 / 5040 + s * (1.0 / 362880)) +
            s4 * ((-1.0 / 39916800 + s * (1.0 / 6227020800)) +
                  s2 * (-1.0 / 1307674368000 + s * (1.0 / 355687428096000)));
  vec even = (-1.0 / 2 + s * (1.0 / 24)) + s2 * (-1.0 / 720 + s * (1.0 / 40320)) +
             s4 * ((-1.0 / 3628800 + s * (1.0 / 479001600)) +
                   s2 * (-1.0 / 87178291200 + s * (1.0 / 20922789888000)));
  mask swap = (mask)-(quadrant & 1), far = (lane_abs(x) >= 1e6) & (lane_abs(x) < INFINITY);
  vec sine = r + r * s * odd, cosine = 1.0 + s * even;
  Angle angle = {(vec)((bits)choose(swap, cosine, sine) ^ ((quadrant & 2) << 62)),
                 (vec)((bits)choose(swap, sine, cosine) ^ (((quadrant + 1) & 2) << 62))};
  if (__builtin_expect(!any_lane(far), 1)) return angle;
  /* A lane's result never depends on its neighbours, so each mode is reproducible by itself. */
  EACH_LANE if (far[lane]) angle.sin[lane] = sin(x[lane]), angle.cos[lane] = cos(x[lane]);
  return angle;
}

#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) = *power * (1 + result), for |x| < 708. */
INLINE vec reduced_expm1(vec x, vec *power) {
  vec rounded = x * 0x1.71547652b82fep0 + ROUNDER, n = rounded - ROUNDER;
  vec r = x - n * LN2_HIGH - n * LN2_LOW, r2 = r * r, r4 = r2 * r2;
  *power = (vec)(((bits)rounded + 1023) << 52);
  vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  vec high = (1.0 / 3628800 + r * (1.0 / 39916800)) +
             r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
  return r + r2 * (low + r4 * (middle + r4 * high));
}

PURE vec lane_exp(vec x) {
  vec power, rest = reduced_expm1(x, &power), value = power + power * rest;
  value = choose(x < -746.0, splat(0.0), value);
  mask far = (lane_abs(x) >= 708.0) & (x >= -746.0);
  return any_lane(far) ? choose(far, each(exp, x), value) : value;
}

PURE vec lane_expm1(vec x) {
  vec power, rest = reduced_expm1(larger(splat(-40.0), x), &power);
  vec value = (power - 1.0) + power * rest;
  return any_lane(x >= 708.0) ? choose(x >= 708.0, each(expm1, x), value) : value;
}

PURE vec lane_tanh(vec x) {
  vec grown = lane_expm1(smaller(splat(40.0), 2.0 * lane_abs(x)));
  return lane_copysign(grown / (grown + 2.0), x);
}

/* x = 2^*exponent * result, with the result in [1, 2), for positive normal x. */
INLINE vec split_exponent(vec x, vec *exponent) {
  *exponent = (vec)(((bits)x >> 52) | (bits)splat(0x1p52)) - (0x1p52 + 1023);
  return (vec)(((bits)x & 0x000fffffffffffffu) | (bits)splat(1.0));
}

PURE vec lane_log(vec x) {
  vec n, m = split_exponent(x, &n);
  mask halve = m > 0x1.6a09e667f3bcdp0;
  m = choose(halve, 0.5 * m, m);
  n += truth(halve);
  /* log m = 2 atanh r */
  vec r = (m - 1.0) / (m + 1.0), s = r * r, s2 = s * s, s4 = s2 * s2;
  vec series = (2.0 / 3 + s * (2.0 / 5)) + s2 * (2.0 / 7 + s * (2.0 / 9)) +
               s4 * ((2.0 / 11 + s * (2.0 / 13)) + s2 * (2.0 / 15 + s * (2.0 / 17)) +
                     s4 * (2.0 / 19 + s * (2.0 / 21)));
  vec value = n * LN2_HIGH + (2.0 * r + (r * s * series + n * LN2_LOW));
  mask unusual = ~((x >= 0x1p-1022) & (x < INFINITY));
  return any_lane(unusual) ? choose(unusual, each(log, x), value) : value;
}

PURE vec lane_log1p(vec x) {
  vec sum = 1.0 + x, value = lane_log(sum);
  /* The quotient gives back what rounding the sum lost. */
  return choose((sum > 0.0) & (sum < 4.0), value + (x - (sum - 1.0)) / sum, value);
}

/* Winitzki's approximation, good to 2e-3, then Halley's method. Near 1, erfc keeps the digits. */
PURE vec lane_inverse_erf(vec y) {
  const vec size = lane_abs(y), spread = lane_log((1.0 - size) * (1.0 + size));
  const vec middle = 4.330746750799873 + 0.5 * spread;
  vec x = lane_sqrt(larger(splat(0.0), lane_sqrt(middle * middle - spread / 0.147) - middle));
  x = choose(size < 1e-3, 0.886226925452758 * size, x);
  for (int pass = 0; pass < 2; pass++) {
    vec error;
    EACH_LANE error[lane] = size[lane] < 0.5 ? erf(x[lane]) - size[lane]
                                             : (1.0 - size[lane]) - erfc(x[lane]);
    const vec newton = 0.886226925452758 * error * lane_exp(x * x);
    x -= newton / (1.0 + x * newton);
  }
  return lane_copysign(choose(size == 1.0, splat(INFINITY), x), y);
}
