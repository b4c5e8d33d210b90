/* Spatial vectors and inertias, all in the world's frame and about its origin. */

typedef struct {
  vec angular[3], linear[3];
} Spatial;

/* Also holds the rate of an inertia, which has the same form with no mass. */
typedef struct {
  vec mass, moment[3], rotational[3][3];
} Inertia;

/* These stay calls, which keeps the build short at little cost. */
#define SPATIAL LARGE
#define THREE(i) _Pragma("GCC unroll 3") for (int i = 0; i < 3; i++)

INLINE vec cross_entry(const vec *a, const vec *b, int i) {
  return a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

INLINE vec dot3(const vec *a, const vec *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

INLINE vec power(const Spatial *force, const Spatial *motion) {
  return dot3(force->angular, motion->angular) + dot3(force->linear, motion->linear);
}

INLINE void clear(Spatial *sum) { THREE(i) sum->angular[i] = sum->linear[i] = splat(0.0); }

SPATIAL void add_scaled(Spatial *restrict sum, const Spatial *term, vec factor) {
  THREE(i) {
    sum->angular[i] += factor * term->angular[i];
    sum->linear[i] += factor * term->linear[i];
  }
}

INLINE void add(Spatial *sum, const Spatial *term) { add_scaled(sum, term, splat(1.0)); }
INLINE void subtract(Spatial *sum, const Spatial *term) { add_scaled(sum, term, splat(-1.0)); }

/* sum += carrier x motion: the rate of a motion that moves with `carrier`. */
SPATIAL void add_motion_cross(Spatial *restrict sum, const Spatial *carrier, const Spatial *motion) {
  THREE(i) {
    sum->angular[i] += cross_entry(carrier->angular, motion->angular, i);
    sum->linear[i] += cross_entry(carrier->angular, motion->linear, i) +
                      cross_entry(carrier->linear, motion->angular, i);
  }
}

/* sum += carrier x* force: the rate of a force that moves with `carrier`. */
SPATIAL void add_force_cross(Spatial *restrict sum, const Spatial *carrier, const Spatial *force) {
  THREE(i) {
    sum->angular[i] += cross_entry(carrier->angular, force->angular, i) +
                       cross_entry(carrier->linear, force->linear, i);
    sum->linear[i] += cross_entry(carrier->angular, force->linear, i);
  }
}

SPATIAL void add_momentum(Spatial *restrict sum, const Inertia *inertia, const Spatial *motion) {
  THREE(i) {
    sum->angular[i] += dot3(inertia->rotational[i], motion->angular) +
                       cross_entry(inertia->moment, motion->linear, i);
    sum->linear[i] +=
        inertia->mass * motion->linear[i] + cross_entry(motion->angular, inertia->moment, i);
  }
}

SPATIAL void add_inertia(Inertia *restrict sum, const Inertia *term) {
  sum->mass += term->mass;
  THREE(i) {
    sum->moment[i] += term->moment[i];
    THREE(j) sum->rotational[i][j] += term->rotational[i][j];
  }
}

/* The rate of an inertia that moves with `motion`. */
SPATIAL void set_inertia_rate(Inertia *restrict rate, const Inertia *inertia, const Spatial *motion) {
  const vec *moment = inertia->moment, *speed = motion->linear;
  const vec outward = 2.0 * dot3(moment, speed);
  vec half[3][3];
  THREE(i) THREE(j)
    half[i][j] = cross_entry(motion->angular, inertia->rotational[j], i) - moment[i] * speed[j];
  rate->mass = splat(0.0);
  THREE(i) {
    rate->moment[i] = inertia->mass * speed[i] + cross_entry(motion->angular, moment, i);
    THREE(j) rate->rotational[i][j] = half[i][j] + half[j][i];
    rate->rotational[i][i] += outward;
  }
}
