/* A model predictive controller. Written by svddp, format 1.

   It uses no heap and no global state: all that it remembers is in the caller's memory, which holds
   no pointer and may be copied. Controllers with separate memories may run in separate threads. */
#ifndef @NAME@_H
#define @NAME@_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

@SIZES@

/* What `@name@_step` returns. After the last three it has written and changed nothing. */
enum {
  @NAME@_OK = 0,
  /* No feasible plan was found. The control is that of the least violating one. */
  @NAME@_INFEASIBLE = 1,
  /* No finite plan was found. The control comes from the last good plan and its gains. */
  @NAME@_FELL_BACK = 2,
  /* An entry of the state is NaN or infinite. */
  @NAME@_BAD_STATE = 3,
  /* A parameter is not finite or has no default, or it makes dt or a soft weight invalid. */
  @NAME@_BAD_PARAMETERS = 4,
  /* The memory is null, is not aligned to 64 bytes, or was never given to `@name@_init`. */
  @NAME@_BAD_MEMORY = 5
};

/* The bytes of memory, aligned to 64, that the caller provides. It is @NAME@_SIZE. */
size_t @name@_size(void);

/* Start anew, at time 0. The same seed gives the same controls. */
void @name@_init(void *memory, uint64_t seed);

/* Plan from the measured state, and write the control to apply.

   `parameters` are all of them in the order of their declaration, or NULL for the defaults. A matrix
   is given row by row. A per-step parameter has @NAME@_HORIZON + 1 values, one after the other. */
int @name@_step(void *memory, const double *state, const double *parameters, double *control);

/* Bound the time of each later step to that of about this many iterations of the optimiser. */
void @name@_limit_work(void *memory, double iterations);

/* The plan that is being followed. Pass NULL for what is not wanted. The shapes, row by row, are
   (HORIZON + 1, STATES), (HORIZON, CONTROLS) and (HORIZON, CONTROLS, STATES). Between two steps,
   apply controls[0] + gains[0] (x - states[0]). */
void @name@_plan(const void *memory, double *states, double *controls, double *gains);

/* The largest violation of a constraint in that plan. */
double @name@_violation(const void *memory);

/* Write all @NAME@_PARAMETERS defaults. A parameter with none gets NaN. */
void @name@_default_parameters(double *parameters);

/* The names in the problem, in UTF-8, or NULL if there is no such entry. */
const char *@name@_state_name(int entry);
const char *@name@_control_name(int entry);
const char *@name@_parameter_name(int entry);

#ifdef __cplusplus
}
#endif
#endif
