// Two threads add to a total. With LOCKED they hold a mutex; without, line 22 races with itself.
#include <emscripten.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

static long total;
static atomic_int started;
static pthread_mutex_t guard = PTHREAD_MUTEX_INITIALIZER;

// Starting a thread and sleeping both take locks of the C library, which could order the two updates.
// So the threads meet once both have started, and then pass the time without the library.
static void *book(void *delay) {
  started++;
  while (started < 2) continue;
  double until = emscripten_get_now() + *(int *)delay;
  while (emscripten_get_now() < until) continue;
#ifdef LOCKED
  pthread_mutex_lock(&guard);
#endif
  total += 5;
#ifdef LOCKED
  pthread_mutex_unlock(&guard);
#endif
  return NULL;
}

int main(void) {
  pthread_t threads[2];
  int *delays[2] = {malloc(sizeof(int)), malloc(sizeof(int))};
  for (int i = 0; i < 2; i++) {
    *delays[i] = i * 50;
    pthread_create(&threads[i], NULL, book, delays[i]);
  }
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  printf("%ld\n", total);
}
