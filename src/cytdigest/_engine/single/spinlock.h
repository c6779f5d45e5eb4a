/* A lock that costs next to nothing when it is free. The system's locks would double the time of
 * TDigest.add. It is only ever held over short stretches of C. Take it with the thread attached to
 * the interpreter; it may be held and released without.
 *
 * A held lock contains the generation of the process that took it. A forked child is the next
 * generation, so it finds every lock free, as it must: the threads that held them are not in it. */
#ifndef CTD_SPINLOCK_H
#define CTD_SPINLOCK_H

/* A waiting thread first only gives way, then takes short naps, then long ones: a short wait ends
 * promptly, and a long one uses little CPU. */
enum { CTD_YIELDS = 16, CTD_SHORT_NAPS = 48, CTD_SHORT_NAP_NS = 50000, CTD_LONG_NAP_NS = 500000 };

#if PY_VERSION_HEX >= 0x030D0000
#define ctd_is_exiting Py_IsFinalizing
#else
#define ctd_is_exiting _Py_IsFinalizing
#endif

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>

static inline int ctd_claim(int *lock, int generation) {
    return InterlockedExchange((LONG *)lock, generation) != generation;
}

static inline void ctd_unlock(int *lock) { InterlockedExchange((LONG *)lock, 0); }
static inline void ctd_back_off(unsigned attempt) { Sleep(attempt < CTD_YIELDS ? 0 : 1); }
static inline int ctd_call_in_children(void (*function)(void)) { return (void)function, 0; }
#else
#include <pthread.h>
#include <sched.h>
#include <time.h>

static inline int ctd_claim(int *lock, int generation) {
#ifdef Py_GIL_DISABLED
    return __atomic_exchange_n(lock, generation, __ATOMIC_ACQUIRE) != generation;
#else /* no two threads can be here at once, which spares the slow exchange */
    if (__atomic_load_n(lock, __ATOMIC_ACQUIRE) == generation) return 0;
    __atomic_store_n(lock, generation, __ATOMIC_RELAXED);
    return 1;
#endif
}

static inline void ctd_unlock(int *lock) { __atomic_store_n(lock, 0, __ATOMIC_RELEASE); }

static inline void ctd_back_off(unsigned attempt) {
    int is_short = attempt < CTD_YIELDS + CTD_SHORT_NAPS;
    struct timespec nap = {0, is_short ? CTD_SHORT_NAP_NS : CTD_LONG_NAP_NS};
    if (attempt < CTD_YIELDS) sched_yield();
    else nanosleep(&nap, NULL);
}

/* Sooner than os.register_at_fork, whose other hooks may already use a digest. */
static inline int ctd_call_in_children(void (*function)(void)) {
    return pthread_atfork(NULL, NULL, function);
}
#endif

#endif
