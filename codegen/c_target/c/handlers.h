/* The sweeps as XLA foreign functions. */
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

#include "xla/ffi/api/c_api.h"

typedef void Sweep(const void *buffers, Lanes lanes, int64_t horizon);

/* The position of the states among the arguments of the sweeps, and of the sampled controls. */
enum { STATES_ARGUMENT = 7, SAMPLES_ARGUMENT = 4, MOST_BUFFERS = 24 };
/* The vector operations that make a share worth a thread. */
enum { LEAST_SHARE = 200000 };
enum { SEATS = 64, PATIENCE_MICROSECONDS = 3000 };

/* An array with no entries stands for an input or output that is not wanted. */
static void *data_or_null(const XLA_FFI_Buffer *buffer) {
  for (int64_t axis = 0; axis < buffer->rank; axis++)
    if (buffer->dims[axis] == 0) return 0;
  return buffer->data;
}

static int answer_metadata(XLA_FFI_CallFrame *frame) {
  XLA_FFI_Metadata_Extension *extension = (void *)frame->extension_start;
  if (!extension || extension->extension_base.type != XLA_FFI_Extension_Metadata) return 0;
  XLA_FFI_Metadata *metadata = extension->metadata;
  metadata->api_version.major_version = XLA_FFI_API_MAJOR;
  metadata->api_version.minor_version = XLA_FFI_API_MINOR;
  metadata->traits = 0;
  return 1;
}

static void collect(const XLA_FFI_CallFrame *frame, void **buffers) {
  for (int64_t i = 0; i < frame->args.size; i++) *buffers++ = data_or_null(frame->args.args[i]);
  for (int64_t i = 0; i < frame->rets.size; i++) *buffers++ = data_or_null(frame->rets.rets[i]);
}

static const int64_t *shape(const XLA_FFI_CallFrame *frame, int argument) {
  return ((XLA_FFI_Buffer *)frame->args.args[argument])->dims;
}

static void sweep_vector(Sweep *sweep, const void *buffers, int64_t horizon, int64_t modes,
                         int64_t vector) {
  const int64_t first = vector * LANES;
  sweep(buffers, (Lanes){modes, first, modes - first < LANES ? modes - first : LANES}, horizon);
}

/* Work that threads claim item by item. A helper may start late, so the last holder frees it. */
typedef struct Shared {
  void (*work)(const struct Shared *, int64_t item);
  Sweep *sweep;
  void *buffers[MOST_BUFFERS];
  int64_t horizon, modes, items, item_operations, helpers;
  atomic_long claimed, from_front, from_back, finished, holders;
} Shared;

/* Each core keeps to one end, so that its modes stay in its cache from sweep to sweep. */
static void take_items(Shared *shared, int from_back) {
#if defined(__linux__)
  extern int sched_getcpu(void);
  from_back = sched_getcpu() & 1;
#endif
  while (atomic_fetch_add(&shared->claimed, 1) < shared->items) {
    int64_t taken = atomic_fetch_add(from_back ? &shared->from_back : &shared->from_front, 1);
    shared->work(shared, from_back ? shared->items - 1 - taken : taken);
    atomic_fetch_add(&shared->finished, 1);
  }
}

static void release(Shared *shared) {
  if (atomic_fetch_sub(&shared->holders, 1) == 1) free(shared);
}

/* Waking a thread can take as long as a sweep, so a helper waits a moment for the next one.
   A seat is empty, holds `WAITING`, or holds the work just handed to its helper. */
static _Atomic(Shared *) seats[SEATS];
#define WAITING ((Shared *)seats)

static int exchanged(int seat, Shared *old, Shared *new) {
  return seats[seat] == old && atomic_compare_exchange_strong(&seats[seat], &old, new);
}

static double microseconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1e6 * time.tv_sec + 1e-3 * time.tv_nsec;
}

/* No more than `helpers` wait, which leaves XLA a thread for its own work. */
static Shared *next_work(int64_t helpers) {
  for (int seat = 0; seat < SEATS && seat < helpers; seat++) {
    if (!exchanged(seat, 0, WAITING)) continue;
    const double end = microseconds() + PATIENCE_MICROSECONDS;
    while (seats[seat] == WAITING && microseconds() < end) sched_yield();
    Shared *work = atomic_exchange(&seats[seat], 0);
    return work == WAITING ? 0 : work;
  }
  return 0;
}

static void help(void *first) {
  const int64_t helpers = ((Shared *)first)->helpers;
  for (Shared *shared = first; shared; shared = next_work(helpers)) {
    take_items(shared, 1);
    release(shared);
  }
}

static int succeeded(const XLA_FFI_CallFrame *frame, XLA_FFI_Error *error) {
  XLA_FFI_Error_Destroy_Args destroy = {XLA_FFI_Error_Destroy_Args_STRUCT_SIZE, 0, error};
  if (error) frame->api->XLA_FFI_Error_Destroy(&destroy);
  return !error;
}

/* Do the work, with XLA's other threads if each would get enough to pay for waking it. */
static void share(const XLA_FFI_CallFrame *frame, Shared *job) {
  int64_t threads = 1, worthwhile = job->items * job->item_operations / LEAST_SHARE;
  if (worthwhile > job->items) worthwhile = job->items;
  XLA_FFI_ThreadPool_NumThreads_Args count = {XLA_FFI_ThreadPool_NumThreads_Args_STRUCT_SIZE, 0,
                                              frame->ctx, &threads};
  if (worthwhile > 1) succeeded(frame, frame->api->XLA_FFI_ThreadPool_NumThreads(&count));
  if (threads > worthwhile) threads = worthwhile;
  Shared *shared = threads > 1 ? malloc(sizeof *shared) : 0;
  if (!shared) {
    for (int64_t item = 0; item < job->items; item++) job->work(job, item);
    return;
  }
  memcpy(shared, job, sizeof *shared);
  shared->holders = threads;
  shared->helpers = threads - 1;
  XLA_FFI_ThreadPool_Schedule_Args task = {XLA_FFI_ThreadPool_Schedule_Args_STRUCT_SIZE, 0,
                                           frame->ctx, help, shared};
  for (int seat = 0; seat < SEATS && threads > 1; seat++)
    threads -= exchanged(seat, WAITING, shared);
  for (; threads > 1; threads--)
    if (!succeeded(frame, frame->api->XLA_FFI_ThreadPool_Schedule(&task))) release(shared);
  take_items(shared, 0);
  while (shared->finished < shared->items) sched_yield();
  release(shared);
}

static void one_vector(const Shared *job, int64_t item) {
  sweep_vector(job->sweep, job->buffers, job->horizon, job->modes, item);
}

static void share_vectors(XLA_FFI_CallFrame *frame, Sweep *sweep, int64_t horizon, int64_t modes,
                          int64_t operations) {
  Shared job = {one_vector, sweep, {0}, horizon, modes, (modes + LANES - 1) / LANES, operations};
  collect(frame, job.buffers);
  share(frame, &job);
}

static XLA_FFI_Error *run(Sweep *sweep, XLA_FFI_CallFrame *frame) {
  if (answer_metadata(frame)) return 0;
  const int64_t *states = shape(frame, STATES_ARGUMENT), horizon = states[0] - 1;
  share_vectors(frame, sweep, horizon, states[2], horizon * STEP_OPERATIONS);
  return 0;
}

XLA_FFI_Error *svddp_rollout(XLA_FFI_CallFrame *frame) { return run(rollout, frame); }
XLA_FFI_Error *svddp_search(XLA_FFI_CallFrame *frame) { return run(search, frame); }
XLA_FFI_Error *svddp_backward(XLA_FFI_CallFrame *frame) { return run(backward, frame); }

#if NEWTON
XLA_FFI_Error *svddp_evaluate(XLA_FFI_CallFrame *frame) { return run(evaluate, frame); }
XLA_FFI_Error *svddp_measure(XLA_FFI_CallFrame *frame) { return run(measure, frame); }
XLA_FFI_Error *svddp_linearise(XLA_FFI_CallFrame *frame) { return run(linearise, frame); }
XLA_FFI_Error *svddp_factorise(XLA_FFI_CallFrame *frame) { return run(factorise, frame); }
XLA_FFI_Error *svddp_direction(XLA_FFI_CallFrame *frame) { return run(direction, frame); }
XLA_FFI_Error *svddp_trial(XLA_FFI_CallFrame *frame) { return run(trial, frame); }
XLA_FFI_Error *svddp_take(XLA_FFI_CallFrame *frame) { return run(take, frame); }
#endif

/* Steps and modes change places here: see stein.h. */
XLA_FFI_Error *svddp_stein(XLA_FFI_CallFrame *frame) {
  if (answer_metadata(frame)) return 0;
  const int64_t *controls = shape(frame, 0), modes = controls[0];
  share_vectors(frame, stein, modes, controls[2], modes * modes * (40 + NU * NU));
  return 0;
}

static void one_group(const Shared *job, int64_t group) {
  SampleBuffers b = *(const SampleBuffers *)job->buffers;
  b.controls += group * job->horizon * NU * job->modes;
  b.results += group * 2 * job->modes;
  for (int64_t vector = 0; vector * LANES < job->modes; vector++)
    sweep_vector(sample, &b, job->horizon, job->modes, vector);
}

XLA_FFI_Error *svddp_sample(XLA_FFI_CallFrame *frame) {
  if (answer_metadata(frame)) return 0;
  const int64_t *controls = shape(frame, SAMPLES_ARGUMENT), steps = controls[1] / NU;
  Shared job = {one_group, sample, {0}, steps, controls[2], controls[0], steps * STEP_OPERATIONS};
  collect(frame, job.buffers);
  share(frame, &job);
  return 0;
}
