// The lock of Ricart and Agrawala for N nodes, whose clocks count up to T. A link holds one request or its reply.
// pan: -m10000 -w22

#define N 4
#define T 4
#define Idle 0
#define Waiting 1
#define Inside 2
#define Quiet 0
#define Asked 1
#define Deferred 2
#define Granted 3
#define LINK(i, j) link[(i) * N + (j)]
#define HAS(j) (LINK(_pid, j) == Granted)

byte state[N], ticket[N], clock[N], link[N * N];
hidden byte j;

inline receive(from) {
  d_step {
    LINK(from, _pid) == Asked;
    clock[_pid] = (ticket[from] > clock[_pid] -> ticket[from] : clock[_pid]);
    LINK(from, _pid) = (state[_pid] != Idle
      && (ticket[_pid] < ticket[from] || ticket[_pid] == ticket[from] && _pid < from) -> Deferred : Granted)
  }
}

active [N] proctype node() {
  do
  :: d_step {
       state[_pid] == Idle && clock[_pid] < T;
       clock[_pid]++; ticket[_pid] = clock[_pid]; state[_pid] = Waiting;
       for (j : 0 .. N - 1) { LINK(_pid, j) = (j == _pid -> Granted : Asked) }
       skip
     }
  :: receive(0)
  :: receive(1)
  :: receive(2)
  :: receive(3)
  :: d_step {
       state[_pid] == Waiting && HAS(0) && HAS(1) && HAS(2) && HAS(3);
       for (j : 0 .. N - 1) { assert(state[j] != Inside) }
       state[_pid] = Inside
     }
  :: d_step {
       state[_pid] == Inside;
       for (j : 0 .. N - 1) {
         LINK(_pid, j) = Quiet;
         LINK(j, _pid) = (LINK(j, _pid) == Deferred -> Granted : LINK(j, _pid))
       }
       state[_pid] = Idle; ticket[_pid] = 0
     }
  od
}
