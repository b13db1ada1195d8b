/* Transfers between N accounts locked in order, and an audit; the same problem as tests/corpus/classic/bank_transfer.rpl. Safe. */
#ifndef N
#define N 3
#endif
#ifndef TELLERS
#define TELLERS 2
#endif

byte balance[N] = 1;
bool guard[N];

inline lock(m)   { atomic { !m -> m = true } }
inline unlock(m) { atomic { assert(m); m = false } }

active [TELLERS] proctype teller() {
    byte from, to;
    atomic {
        select (from : 0 .. N - 1);
        select (to : 0 .. N - 1)
    }
    if
    :: from == to -> goto finished
    :: from < to -> lock(guard[from]); lock(guard[to])
    :: from > to -> lock(guard[to]); lock(guard[from])
    fi;
    if
    :: balance[from] > 0 -> balance[from]--; balance[to]++; assert(balance[to] <= N)
    :: else
    fi;
    unlock(guard[from]);
    unlock(guard[to]);
finished:
    skip
}

active proctype auditor() {
    byte i, total;
    for (i : 0 .. N - 1) {
        lock(guard[i]);
        total = total + balance[i]
    }
    assert(total == N);
    for (i : 0 .. N - 1) { unlock(guard[i]) }
}
