// Peterson's lock for N threads: each climbs N - 1 levels, and the last to come to a level waits there.
// pan: -m20000000 -w26

#define N 7
#define BELOW(k) (k == _pid || level[k] < stage)

byte level[N], last[N], inside;

active [N] proctype thread() {
  byte stage = 1;
  do
  :: level[_pid] = stage;
     last[stage] = _pid;
     atomic {
       last[stage] != _pid || BELOW(0) && BELOW(1) && BELOW(2) && BELOW(3) && BELOW(4) && BELOW(5) && BELOW(6);
       stage = stage % (N - 1) + 1
     }
     if
     :: stage == 1 -> d_step { inside++; assert(inside <= 1) } d_step { inside--; level[_pid] = 0 }
     :: else
     fi
  od
}
