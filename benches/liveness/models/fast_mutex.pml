// Lamport's fast mutex for N threads, guarding a counter modulo K. A thread can starve, but some thread always gets in.
// pan: -m20000000 -w25

#define N 4
#define K 4
#define NONE N

byte x, y = NONE, count;
bool trying[N];

active [N] proctype thread() {
    byte j;
start:
    trying[_pid] = true;
    x = _pid;
    if
    :: y != NONE -> trying[_pid] = false; goto wait
    :: else
    fi;
    y = _pid;
    if
    :: x == _pid -> goto enter
    :: else
    fi;
    trying[_pid] = false;
    do
    :: d_step { j < N - 1 && !trying[j] -> j++ }
    :: atomic { j == N - 1 && !trying[j] -> j = 0 }; break
    od;
    if
    :: y == _pid -> goto enter
    :: else
    fi;
wait:
    y == NONE;
    goto start;
enter:
    count = (count + 1) % K;
    y = NONE;
    trying[_pid] = false;
    goto start
}

ltl progress { [] ((count == 0) -> <> (count == 1)) }
