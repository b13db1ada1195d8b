/* The filter lock for N processes; the same problem as tests/corpus/classic/filter_lock.rpl. Safe. */
#ifndef N
#define N 3
#endif

byte level[N], victim[N], inside;

active [N] proctype process() {
    byte stage, other;
    do
    :: for (stage : 1 .. N - 1) {
           level[_pid] = stage;
           victim[stage] = _pid;
           for (other : 0 .. N - 1) {
               (other == _pid || level[other] < stage || victim[stage] != _pid)
           }
       }
       inside++;
       assert(inside == 1);
       inside--;
       level[_pid] = 0
    od
}
