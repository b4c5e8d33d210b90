/* A controller runs its sweeps in the caller's thread. */
static void run_sweep(const Call *call) {
  for (int64_t item = 0; item < items_of(call); item++) run_item(call, item);
}
