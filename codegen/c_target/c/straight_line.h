/* Generated routines have no loops and no common subexpressions. On them these passes of GCC take
   half of the time, and change next to nothing. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-tree-pre,no-gcse,no-code-hoisting,no-rerun-cse-after-loop,no-peephole2")
#pragma GCC optimize("no-schedule-insns2,no-tree-vectorize,no-tree-pta,no-tree-vrp,no-math-errno")
#if __GNUC__ >= 11
#pragma GCC optimize("no-ipa-modref")
#endif
#endif
