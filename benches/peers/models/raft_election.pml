// The election of Raft among N servers, for T terms. A request or a vote may be read at any later time, or never.
// pan: -m10000 -w25

#define N 4
#define T 4
#define Follower 0
#define Candidate 1
#define Leader 2
#define ASKS(i, t) asks[(i) * (T + 1) + (t)]
#define SENT(i, j) sent[(i) * N + (j)]

byte role[N], term[N], votes[N];
bool has_voted[N], asks[N * (T + 1)], sent[N * N];
hidden byte j;

inline enter(later) {
  term[_pid] = later; role[_pid] = Follower; has_voted[_pid] = false;
  for (j : 0 .. N - 1) { SENT(_pid, j) = false }
  votes[_pid] = 0
}

inline vote(from, asked) {
  d_step {
    ASKS(from, asked) && (asked > term[_pid] || asked == term[_pid] && !has_voted[_pid]);
    if :: asked > term[_pid] -> enter(asked) :: else fi;
    has_voted[_pid] = true;
    if :: role[from] == Candidate && term[from] == asked -> SENT(from, _pid) = true :: else fi
  }
}

inline count(from) {
  d_step {
    role[_pid] == Candidate && SENT(_pid, from);
    SENT(_pid, from) = false; votes[_pid]++;
    if
    :: 2 * votes[_pid] > N ->
       for (j : 0 .. N - 1) { assert(role[j] != Leader || term[j] != term[_pid]) }
       role[_pid] = Leader
    :: else
    fi
  }
}

#define HEAR(from) :: vote(from, 1) :: vote(from, 2) :: vote(from, 3) :: vote(from, 4) :: count(from)

active [N] proctype server() {
  do
  :: d_step {
       role[_pid] != Leader && term[_pid] < T;
       enter(term[_pid] + 1);
       role[_pid] = Candidate; has_voted[_pid] = true; votes[_pid] = 1; ASKS(_pid, term[_pid]) = true
     }
  HEAR(0)
  HEAR(1)
  HEAR(2)
  HEAR(3)
  od
}
