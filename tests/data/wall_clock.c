/* Preloaded, this puts a program's wall clock WALL_OFFSET_S seconds ahead of the machine's.
   Linux has namespaces for the monotonic clock only. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/time.h>
#include <time.h>

#define NEXT(name) static __typeof__(name) *next; if (!next) next = dlsym(RTLD_NEXT, #name)
/* A deadline is on the wall clock if it is too large to be on the monotonic one. */
#define REAL(deadline) &(struct timespec){ \
    deadline->tv_sec - (deadline->tv_sec > 1000000000 ? offset_s : 0), deadline->tv_nsec}

static long offset_s;

__attribute__((constructor)) static void read_offset(void) {
    offset_s = atol(getenv("WALL_OFFSET_S"));
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    NEXT(clock_gettime);
    int result = next(clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += offset_s;
    return result;
}

int gettimeofday(struct timeval *now, void *zone) {
    NEXT(gettimeofday);
    int result = next(now, zone);
    now->tv_sec += offset_s;
    return result;
}

int pthread_cond_timedwait(pthread_cond_t *c, pthread_mutex_t *m, const struct timespec *until) {
    NEXT(pthread_cond_timedwait);
    return next(c, m, REAL(until));
}

int pthread_cond_clockwait(
    pthread_cond_t *c, pthread_mutex_t *m, clockid_t clock, const struct timespec *until) {
    NEXT(pthread_cond_clockwait);
    return next(c, m, clock, REAL(until));
}

int pthread_mutex_timedlock(pthread_mutex_t *m, const struct timespec *until) {
    NEXT(pthread_mutex_timedlock);
    return next(m, REAL(until));
}

int sem_timedwait(sem_t *s, const struct timespec *until) {
    NEXT(sem_timedwait);
    return next(s, REAL(until));
}
