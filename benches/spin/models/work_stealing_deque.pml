/* The Chase-Lev deque with N tasks; the same problem as tests/corpus/classic/work_stealing_deque.rpl. Safe. */
#ifndef N
#define N 2
#endif
#ifndef THIEVES
#define THIEVES 2
#endif

#define NONE (-1)

byte slots[N], top, retired;
short bottom;
bool done[N];

inline claim() {
    atomic {
        if
        :: top == oldest -> top++
        :: else -> task = NONE
        fi
    }
}

inline pop() {
    bottom--;
    oldest = top;
    if
    :: bottom < oldest -> bottom = oldest; task = NONE
    :: else ->
       task = slots[bottom];
       if
       :: bottom == oldest -> claim(); bottom = oldest + 1
       :: else
       fi
    fi
}

inline execute() {
    d_step {
        if
        :: task != NONE -> assert(!done[task]); done[task] = true
        :: else
        fi;
        task = 0;
        oldest = 0
    }
}

active proctype owner() {
    byte i, oldest;
    short task;
    for (i : 0 .. N - 1) {
        slots[bottom] = i;
        bottom++;
        do
        :: pop(); execute()
        :: break
        od
    }
    do
    :: pop();
       if
       :: task == NONE -> break
       :: else -> execute()
       fi
    od;
    retired == THIEVES;
    for (i : 0 .. N - 1) { assert(done[i]) }
}

active [THIEVES] proctype thief() {
    byte oldest;
    short task;
    do
    :: oldest = top;
       if
       :: oldest >= bottom -> task = NONE
       :: else -> task = slots[oldest]; claim()
       fi;
       execute()
    :: break
    od;
    retired++
}
