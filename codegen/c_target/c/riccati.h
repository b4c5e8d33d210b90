/* One step of the Riccati recursion (eqs. A.9 to A.12), shared by DDP and the interior point. */

/* Of Q and of the factor of Q_uu, only the lower triangle is used. */
typedef struct {
  vec V[NX][NX], Vx[NX], VF[NZ][NX], Q[NZ][NZ], Qz[NZ];
  vec jacobian[ROOM(JACOBIAN_ENTRIES)], hessian[ROOM(HESSIAN_ENTRIES)];
  vec factor[NU][NU], inverse_pivot[NU], whitened[NX + 1][NU], scaled[NX + 1][NU];
} Riccati;

#if NZ <= 40
#define RICCATI_WORKSPACE(name) Riccati on_stack, *name = &on_stack;
#else
#define RICCATI_WORKSPACE(name) SCRATCH(Riccati, name, 1)
#endif

/* A large robot takes this from `riccati_blocks.h`. */
#ifdef LEADERS
LARGE void multiply_value_hessian(Riccati *r, const vec *F, const double *fixed);
#else
INLINE void multiply_value_hessian(Riccati *r, const vec *F, const double *fixed) {
  SMALL_UNROLL for (int i = 0; i < NX; i++)
    times_jacobian(r->V[i], F, fixed, &r->VF[0][0] + i, NX, NZ);
  SMALL_UNROLL for (int j = 0; j < NZ; j++)
    times_jacobian(r->VF[j], F, fixed, r->Q[j], 1, j + 1);
}
#endif

/* Qz = gradient + F' Vx and Q = F' V F, touching only the nonzeros of F. */
INLINE void propagate(Riccati *r, const vec *F, const double *fixed, const vec *gradient) {
  times_jacobian(r->Vx, F, fixed, r->Qz, 1, NZ);
  RICCATI_UNROLL for (int j = 0; j < NZ; j++) r->Qz[j] += gradient[j];
  multiply_value_hessian(r, F, fixed);
}

/* Q_uu = L D L'. A pivot that is not positive fails the lane, and its control is held still. */
INLINE mask factorise_controls(Riccati *r) {
  mask failed = {0};
  RICCATI_UNROLL for (int j = 0; j < NU; j++) {
    vec column[NU], pivot = r->Q[NX + j][NX + j];
    RICCATI_UNROLL for (int k = 0; k < j; k++) {
      column[k] = r->Q[NX + j][NX + k];
      RICCATI_UNROLL for (int l = 0; l < k; l++) column[k] -= column[l] * r->factor[k][l];
      r->factor[j][k] = column[k] * r->inverse_pivot[k];
      pivot -= column[k] * r->factor[j][k];
    }
    failed |= ~(pivot > 0.0);
    r->inverse_pivot[j] = choose(pivot > 0.0, 1.0 / pivot, splat(0.0));
  }
  return failed;
}

/* Column i of the gains, or for i = NX the feedforward term. */
INLINE void solve_column(Riccati *r, int i, vec *solution) {
  vec whitened[NU];
  RICCATI_UNROLL for (int j = 0; j < NU; j++) {
    whitened[j] = i < NX ? r->Q[NX + j][i] : r->Qz[NX + j];
    RICCATI_UNROLL for (int k = 0; k < j; k++) whitened[j] -= r->factor[j][k] * whitened[k];
    r->whitened[i][j] = whitened[j];
    r->scaled[i][j] = whitened[j] * r->inverse_pivot[j];
  }
  RICCATI_UNROLL for (int j = NU - 1; j >= 0; j--) {
    solution[j] = -r->scaled[i][j];
    RICCATI_UNROLL for (int k = j + 1; k < NU; k++) solution[j] -= r->factor[k][j] * solution[k];
  }
}

/* start - Q_{i,u} Q_uu^-1 Q_{u,k} */
INLINE vec eliminated(const Riccati *r, vec start, int i, int k) {
  RICCATI_UNROLL for (int j = 0; j < NU; j++) start -= r->whitened[i][j] * r->scaled[k][j];
  return start;
}

/* A large model takes this from `riccati_blocks.h`. */
#if IN_BLOCKS
LARGE void eliminate_all_controls(Riccati *r, Lanes lanes, double *gains, int64_t t);
#else
INLINE void eliminate_all_controls(Riccati *r, Lanes lanes, double *gains, int64_t t) {
  SMALL_UNROLL for (int i = 0; i < NX; i++) {
    vec column[NU];
    solve_column(r, i, column);
    RICCATI_UNROLL for (int j = 0; j < NU; j++)
      store(lanes, gains, (t * NU + j) * NX + i, column[j]);
    r->Vx[i] = eliminated(r, r->Qz[i], i, NX);
    SMALL_UNROLL for (int k = 0; k <= i; k++)
      r->V[i][k] = r->V[k][i] = eliminated(r, r->Q[i][k], i, k);
  }
}
#endif

/* The gains of step t, and the value function under them. */
INLINE void eliminate_controls(Riccati *r, Lanes lanes, double *gains, int64_t t) {
  eliminate_all_controls(r, lanes, gains, t);
  /* The start is fixed, so an infinite derivative by it does no harm. */
  for (int i = 0; t == 0 && i < NU * NX; i++)
    store(lanes, gains, i, finite_or_zero(load(lanes, gains, i)));
}
