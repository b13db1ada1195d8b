/* Szymanski's mutual exclusion for N processes; the same problem as tests/corpus/classic/szymanski.rpl. Safe. */
#ifndef N
#define N 2
#endif

#define OUTSIDE  0
#define KNOCKING 1
#define WAITING  2
#define DOORWAY  3
#define ADMITTED 4

byte flag[N], inside;

/* Leaves other < N if some flag was seen in that state. */
inline find(state) {
    other = 0;
    do
    :: other < N && flag[other] != state -> other++
    :: else -> break
    od
}

active [N] proctype process() {
    byte other;
    do
    :: flag[_pid] = KNOCKING;
       for (other : 0 .. N - 1) { flag[other] < DOORWAY }
       flag[_pid] = DOORWAY;
       find(KNOCKING);
       if
       :: other < N ->
          flag[_pid] = WAITING;
          do
          :: find(ADMITTED);
             if
             :: other < N -> break
             :: else
             fi
          od
       :: else
       fi;
       flag[_pid] = ADMITTED;
       for (other : 0 .. _pid - 1) { flag[other] < WAITING }

       inside++;
       assert(inside == 1);
       inside--;

       for (other : _pid + 1 .. N - 1) { (flag[other] < WAITING || flag[other] == ADMITTED) }
       flag[_pid] = OUTSIDE
    od
}
