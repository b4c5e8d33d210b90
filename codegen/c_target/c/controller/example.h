/* A closed loop on the controller's own model. Written by svddp, format 1.

   Run it with the first state as its arguments; entries that are left out are zero. */
#include <stdio.h>
#include <stdlib.h>

#include "@name@.h"

enum { STEPS = 100 };

static void print_header(void) {
  printf("step status");
  for (int i = 0; i < @NAME@_STATES; i++) printf(" %s", @name@_state_name(i));
  for (int j = 0; j < @NAME@_CONTROLS; j++) printf(" %s", @name@_control_name(j));
  printf("\n");
}

/* It is weak, so that a main of your own in this folder takes its place. */
__attribute__((weak)) int main(int count, char **arguments) {
#if @NAME@_SIZE > 6000000
  static /* Too large for a usual stack. */
#endif
  _Alignas(64) unsigned char memory[@NAME@_SIZE];
  double state[@NAME@_STATES] = {0}, control[@NAME@_CONTROLS];
  double planned[@NAME@_HORIZON + 1][@NAME@_STATES];
  for (int i = 0; i < @NAME@_STATES && i + 1 < count; i++) state[i] = atof(arguments[i + 1]);

  @name@_init(memory, 0);
  print_header();
  for (int step = 0; step < STEPS; step++) {
    const int status = @name@_step(memory, state, NULL, control);
    if (status > @NAME@_INFEASIBLE) {
      fprintf(stderr, "Step %d ended with status %d: see @name@.h.\n", step, status);
      return 1;
    }
    printf("%d %d", step, status);
    for (int i = 0; i < @NAME@_STATES; i++) printf(" %.9g", state[i]);
    for (int j = 0; j < @NAME@_CONTROLS; j++) printf(" %.9g", control[j]);
    printf("\n");

    /* A robot would apply the control here, and measure its next state. */
    @name@_plan(memory, &planned[0][0], NULL, NULL);
    for (int i = 0; i < @NAME@_STATES; i++) state[i] = planned[1][i];
  }
  return 0;
}
