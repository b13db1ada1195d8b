/* N dining philosophers, left chopstick first; the same problem as tests/corpus/classic/philosophers.rpl. Deadlocks. */
#ifndef N
#define N 4
#endif

#define NEXT ((_pid + 1) % N)

bool chopstick[N], eating[N];

inline lock(m)   { atomic { !m -> m = true } }
inline unlock(m) { atomic { assert(m); m = false } }

active [N] proctype philosopher() {
    do
    :: lock(chopstick[_pid]);
       lock(chopstick[NEXT]);
       eating[_pid] = true;
       assert(!eating[NEXT]);
       eating[_pid] = false;
       unlock(chopstick[NEXT]);
       unlock(chopstick[_pid])
    od
}
