// Peterson's filter lock for N threads, which read the other threads' levels one by one. Thread 0 does not starve.
// pan: -m20000000 -w25

#define N 5

byte level[N], victim[N];
bool inside[N];

active [N] proctype thread() {
    byte stage = 1, other;
climb:
    level[_pid] = stage;
    victim[stage] = _pid;
    do
    :: d_step { other < N - 1 && (other == _pid || level[other] < stage || victim[stage] != _pid) -> other++ }
    :: atomic {
        other == N - 1 && (other == _pid || level[other] < stage || victim[stage] != _pid) -> other = 0;
        if
        :: stage < N - 1 -> stage++; goto climb
        :: else -> stage = 1; goto enter
        fi
    }
    od;
enter:
    inside[_pid] = true;
    d_step { inside[_pid] = false; level[_pid] = 0 };
    goto climb
}

ltl served { [] (level[0] > 0 -> <> inside[0]) }
