// Two threads add to a total. With LOCKED they hold a mutex; without, line 15 races with itself.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static long total;
static pthread_mutex_t guard = PTHREAD_MUTEX_INITIALIZER;

static void *book(void *delay) {
  usleep(*(int *)delay);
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
    *delays[i] = 100000 + i * 200000;
    pthread_create(&threads[i], NULL, book, delays[i]);
  }
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  printf("%ld\n", total);
}
