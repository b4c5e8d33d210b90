/* Running a sweep on its vectors of modes, with helper threads if each would get enough work. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

/* The vector operations that make a share worth a thread. */
enum { LEAST_SHARE = 200000 };
enum { SEATS = 64, PATIENCE_MICROSECONDS = 3000, STACK_BYTES = 16 << 20 };

/* Work that threads claim item by item. A helper may start late, so the last holder frees it. */
typedef struct {
  Call call;
  int64_t items;
  atomic_long claimed, from_front, from_back, finished, holders;
} Shared;

/* Each core keeps to one end, so that its modes stay in its cache from sweep to sweep. */
static void take_items(Shared *shared, int from_back) {
#if defined(__linux__)
  from_back = sched_getcpu() & 1;
#endif
  while (atomic_fetch_add(&shared->claimed, 1) < shared->items) {
    int64_t taken = atomic_fetch_add(from_back ? &shared->from_back : &shared->from_front, 1);
    run_item(&shared->call, from_back ? shared->items - 1 - taken : taken);
    atomic_fetch_add(&shared->finished, 1);
  }
}

static void release(Shared *shared) {
  if (atomic_fetch_sub(&shared->holders, 1) == 1) free(shared);
}

/* Starting a thread can take as long as a sweep, so a helper waits a moment for the next one.
   A seat is empty, holds `WAITING`, or holds the work just handed to its helper. */
static _Atomic(Shared *) seats[SEATS];
#define WAITING ((Shared *)seats)
static atomic_long helpers;

static int exchanged(int seat, Shared *old, Shared *new) {
  return seats[seat] == old && atomic_compare_exchange_strong(&seats[seat], &old, new);
}

static double microseconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1e6 * time.tv_sec + 1e-3 * time.tv_nsec;
}

static Shared *next_work(void) {
  for (int seat = 0; seat < SEATS; seat++) {
    if (!exchanged(seat, 0, WAITING)) continue;
    const double end = microseconds() + PATIENCE_MICROSECONDS;
    while (seats[seat] == WAITING && microseconds() < end) sched_yield();
    Shared *work = atomic_exchange(&seats[seat], 0);
    return work == WAITING ? 0 : work;
  }
  return 0;
}

static void *help(void *first) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, 0);
  for (Shared *shared = first; shared; shared = next_work()) {
    take_items(shared, 1);
    release(shared);
  }
  helpers--;
  return 0;
}

/* Whether a new helper took the work. All solves of a process share one for each further core. */
static int started_helper(Shared *shared, int64_t cores) {
  int started = 0;
  if (++helpers < cores) {
    pthread_t thread;
    pthread_attr_t options;
    pthread_attr_init(&options);
    pthread_attr_setdetachstate(&options, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&options, STACK_BYTES);
    started = pthread_create(&thread, &options, help, shared) == 0;
    pthread_attr_destroy(&options);
  }
  if (!started) helpers--;
  return started;
}

static void forget_helpers(void) {
  helpers = 0;
  for (int seat = 0; seat < SEATS; seat++) seats[seat] = 0;
}

/* A forked child has none of its parent's threads. */
__attribute__((constructor)) static void watch_forks(void) { pthread_atfork(0, 0, forget_helpers); }

static int64_t usable_cores(void) {
#if defined(__linux__)
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return sysconf(_SC_NPROCESSORS_ONLN);
}

static void run_sweep(const Call *call) {
  const int64_t items = items_of(call);
  int64_t threads = items * call->size.operations / LEAST_SHARE;
  if (threads > items) threads = items;
  const int64_t cores = threads > 1 ? usable_cores() : 1;
  if (threads > cores) threads = cores;
  Shared *shared = threads > 1 ? calloc(1, sizeof *shared) : 0;
  if (!shared) {
    for (int64_t item = 0; item < items; item++) run_item(call, item);
    return;
  }
  shared->call = *call;
  shared->items = items;
  shared->holders = threads;
  for (int seat = 0; seat < SEATS && threads > 1; seat++)
    threads -= exchanged(seat, WAITING, shared);
  for (; threads > 1; threads--)
    if (!started_helper(shared, cores)) release(shared);
  take_items(shared, 0);
  while (shared->finished < items) sched_yield();
  release(shared);
}
