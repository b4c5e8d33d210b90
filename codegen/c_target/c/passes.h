/* These passes of GCC take half of a long routine's build and a fifth of the sweeps'. Without them
   a sweep is at most 2 % slower. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-pre,no-gcse,no-code-hoisting,no-rerun-cse-after-loop,no-peephole2")
#pragma GCC optimize("no-schedule-insns2,no-tree-vectorize,no-tree-pta,no-tree-vrp")
/* Older versions forget the command line's options here. */
#pragma GCC optimize("no-math-errno,no-strict-aliasing")
#if __GNUC__ >= 11
#pragma GCC optimize("no-ipa-modref")
#endif
#endif
