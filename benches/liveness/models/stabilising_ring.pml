// Dijkstra's self-stabilising ring of N machines with K states each. From any start, exactly one token is left in the end.
// pan: -m20000000 -w25

#define N 7
#define K 7
#define HAS(i) (value[i] != value[i - 1])
#define TOKENS ((value[0] == value[N - 1]) + HAS(1) + HAS(2) + HAS(3) + HAS(4) + HAS(5) + HAS(6))

byte value[N];
bool has_begun;

active proctype first() {
    do
    :: d_step { has_begun && value[0] == value[N - 1] -> value[0] = (value[0] + 1) % K }
    od
}

active [N - 1] proctype other() {
    do
    :: d_step { has_begun && HAS(_pid) -> value[_pid] = value[_pid - 1] }
    od
}

active proctype scramble() {
    byte i;
    do
    :: atomic {
        i < N ->
        if
        :: value[i] = 0 :: value[i] = 1 :: value[i] = 2 :: value[i] = 3 :: value[i] = 4 :: value[i] = 5 :: value[i] = 6
        fi;
        i++
    }
    :: atomic { i == N -> has_begun = true }; break
    od
}

ltl stabilises { <> (has_begun && TOKENS == 1) }
