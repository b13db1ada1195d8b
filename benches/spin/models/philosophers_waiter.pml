/* N dining philosophers, at most N - 1 seated; the same problem as tests/corpus/classic/philosophers_waiter.rpl. Safe. */
#ifndef N
#define N 3
#endif

#define NEXT ((_pid + 1) % N)

byte waiter = N - 1;
bool chopstick[N], eating[N];

inline lock(m)   { atomic { !m -> m = true } }
inline unlock(m) { atomic { assert(m); m = false } }

active [N] proctype philosopher() {
    do
    :: atomic { waiter > 0 -> waiter-- }
       lock(chopstick[_pid]);
       lock(chopstick[NEXT]);
       eating[_pid] = true;
       assert(!eating[NEXT]);
       eating[_pid] = false;
       unlock(chopstick[NEXT]);
       unlock(chopstick[_pid]);
       waiter++
    od
}
