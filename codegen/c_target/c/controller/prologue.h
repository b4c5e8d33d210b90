/* A model predictive controller. Written by svddp, format 1. Export it again to change it.

   In order: vector arithmetic, the problem's functions, the sweeps over the horizon, an interpreter
   for array instructions, the solver as such instructions, and the functions of the header. */

#if !defined(__GNUC__)
#error "This file uses the vector extensions of GCC and Clang."
#endif
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "The solver relies on infinities and NaN: build this file without -ffast-math."
#endif
#if __FLT_EVAL_METHOD__ == 2
#error "The solver relies on 64-bit arithmetic: build this file with -msse2 -mfpmath=sse."
#endif
#if !defined(__clang__) && !defined(__OPTIMIZE__)
#pragma GCC optimize("O2")
#endif
#if !defined(__clang__)
#pragma GCC optimize("no-math-errno")
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
/* Generated functions share their signatures, whatever they read. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-function"
#pragma GCC diagnostic ignored "-Wsign-compare"
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

#include "@name@.h"
#define EXPORTED
