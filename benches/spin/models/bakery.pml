/* Lamport's bakery for N processes, tickets up to LAST; the same problem as tests/corpus/classic/bakery.rpl. Safe. */
#ifndef N
#define N 2
#endif
#ifndef LAST
#define LAST 4
#endif

bool choosing[N];
byte ticket[N], inside;

active [N] proctype customer() {
    byte other, seen, highest;
    do
    :: choosing[_pid] = true;
       for (other : 0 .. N - 1) {
           d_step {
               seen = ticket[other];
               highest = (seen > highest -> seen : highest);
               seen = 0
           }
       }
       if
       :: highest < LAST -> ticket[_pid] = highest + 1
       :: else
       fi;
       highest = 0;
       choosing[_pid] = false;
       if
       :: ticket[_pid] > 0 ->
          for (other : 0 .. N - 1) {
              !choosing[other];
              (ticket[other] == 0 || ticket[_pid] < ticket[other] ||
               (ticket[_pid] == ticket[other] && _pid <= other))
          }
          inside++;
          assert(inside == 1);
          inside--;
          ticket[_pid] = 0
       :: else
       fi
    od
}
