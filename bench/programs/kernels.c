// The kernels of kernels.cjs, for ThreadSanitizer: kernels NAME SCALE
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { N = 512 };
double a[N * N], b[N * N], c[N * N];
int table[1 << 20], slots[1024], sums[2], scale;
atomic_int ends[32], locks[64 * 16];
struct { _Alignas(64) pthread_mutex_t mutex; } mutexes[64];
pthread_barrier_t barrier;
const char *name;

static unsigned next(unsigned state) { return state * 1664525 + 1013904223; }

static void step(int me, double *from, double *to) {
  for (int y = 1 + me * (N - 2) / 2; y < 1 + (me + 1) * (N - 2) / 2; y++)
    for (int i = y * N + 1; i < (y + 1) * N - 1; i++) to[i] = (from[i - 1] + from[i + 1] + from[i - N] + from[i + N]) / 4;
  pthread_barrier_wait(&barrier);
}

static void *work(void *argument) {
  int me = (int)(long)argument;
  unsigned state = me + 1, sum = 0;
  if (!strcmp(name, "stencil")) {
    for (int round = 0; round < 200 * scale; round++) step(me, a, b), step(me, b, a);
  } else if (!strcmp(name, "matrix")) {
    for (int round = 0; round < scale; round++)
      for (int i = me * N / 2; i < (me + 1) * N / 2; i++)
        for (int j = 0; j < N; j++) {
          double total = 0;
          for (int k = 0; k < N; k++) total += a[i * N + k] * b[k * N + j];
          c[i * N + j] = total;
        }
  } else if (!strcmp(name, "random")) {
    for (long i = 0; i < 50000000L * scale; i++) sum += table[(state = next(state)) >> 12];
  } else if (!strcmp(name, "ring")) {
    for (int i = 0; i < 1000000 * scale; i++)
      if (me == 0) {
        while (i - ends[16] == 1024);
        slots[i & 1023] = i;
        ends[0] = i + 1;
      } else {
        while (ends[0] == i);
        sum += slots[i & 1023];
        ends[16] = i + 1;
      }
  } else if (!strcmp(name, "futex")) {
    for (int i = 0; i < 1000000 * scale; i++) {
      int slot = (state = next(state)) >> 20;
      pthread_mutex_lock(&mutexes[slot & 63].mutex);
      table[slot] += 1;
      pthread_mutex_unlock(&mutexes[slot & 63].mutex);
    }
  } else {
    for (int i = 0; i < 1000000 * scale; i++) {
      int slot = (state = next(state)) >> 20, lock = (slot & 63) * 16, free = 0;
      while (!atomic_compare_exchange_strong(&locks[lock], &free, 1)) free = 0;
      table[slot] += 1;
      locks[lock] = 0;
    }
  }
  sums[me] = sum;
  return NULL;
}

int main(int count, char **arguments) {
  pthread_t threads[2];
  name = arguments[1];
  scale = atoi(arguments[2]);
  for (int i = 0; i < N * N; i++) a[i] = 1, b[i] = !strcmp(name, "matrix") * 2;
  for (int i = 0; i < 1 << 20; i++) table[i] = 1;
  pthread_barrier_init(&barrier, NULL, 2);
  for (long me = 0; me < 2; me++) pthread_create(&threads[me], NULL, work, (void *)me);
  for (int me = 0; me < 2; me++) pthread_join(threads[me], NULL);
  return count != 3;
}
