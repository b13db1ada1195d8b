// Dijkstra's self-stabilising ring of N machines with K states, from any initial state. Some machine always has a token.
// pan: -m1000000 -w22

#define N 7
#define K 7
#define MOVES(i) (value[i] != value[i - 1])
#define CHECK assert(value[0] == value[N - 1] || MOVES(1) || MOVES(2) || MOVES(3) || MOVES(4) || MOVES(5) || MOVES(6))

byte value[N], ready;

active proctype first() {
    byte v;
    do
    :: atomic { ready < N -> select(v: 0 .. K - 1); value[ready] = v; v = 0; ready++; CHECK }
    :: d_step { ready == N && value[0] == value[N - 1] -> value[0] = (value[0] + 1) % K; CHECK }
    od
}

active [N - 1] proctype other() {
    do
    :: d_step { ready == N && MOVES(_pid) -> value[_pid] = value[_pid - 1]; CHECK }
    od
}
