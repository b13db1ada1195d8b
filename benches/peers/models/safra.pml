// Safra's detection of termination on a ring of N nodes. A node's balance of messages stays within B either way.
// pan: -m2000000 -w23

#define N 3
#define B 3

bool busy[N] = true, black[N], tainted = true;
short balance[N], sum;
byte pending[N], holder;
hidden byte j;

inline check() {
  if
  :: holder == 0 && !tainted && !black[0] && !busy[0] && sum + balance[0] == 0 ->
     for (j : 0 .. N - 1) { assert(!busy[j] && pending[j] == 0) }
  :: else
  fi;
  skip
}

inline send(to) {
  d_step { busy[_pid] && to != _pid && balance[_pid] < B && pending[to] < B; balance[_pid]++; pending[to]++; check() }
}

active [N] proctype node() {
  do
  :: send(0)
  :: send(1)
  :: send(2)
  :: d_step {
       pending[_pid] > 0 && balance[_pid] > -B;
       pending[_pid]--; balance[_pid]--; busy[_pid] = true; black[_pid] = true; check()
     }
  :: d_step { busy[_pid]; busy[_pid] = false; check() }
  :: d_step {
       holder == _pid && _pid != 0 && !busy[_pid];
       holder--; sum = sum + balance[_pid]; tainted = tainted || black[_pid]; black[_pid] = false; check()
     }
  :: d_step {
       holder == _pid && _pid == 0 && (tainted || black[0] || sum + balance[0] != 0);
       holder = N - 1; sum = 0; tainted = false; black[0] = false
     }
  od
}
