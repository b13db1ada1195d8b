/* N readers and two preferred writers; the same problem as tests/corpus/classic/readers_writers.rpl. Safe. */
#ifndef N
#define N 2
#endif
#ifndef WRITERS
#define WRITERS 2
#endif

typedef Group { byte members; bool guard }

Group readers, writers;
byte entrance = 1, resource = 1;
byte reading, writing;

inline lock(m)    { atomic { !m -> m = true } }
inline unlock(m)  { atomic { assert(m); m = false } }
inline acquire(s) { atomic { s > 0 -> s-- } }

inline enter(group, door) {
    lock(group.guard);
    group.members++;
    if
    :: group.members == 1 -> acquire(door)
    :: else
    fi;
    unlock(group.guard)
}

inline leave(group, door) {
    lock(group.guard);
    group.members--;
    if
    :: group.members == 0 -> door++
    :: else
    fi;
    unlock(group.guard)
}

active [N] proctype reader() {
    do
    :: acquire(entrance);
       enter(readers, resource);
       entrance++;
       reading++;
       assert(writing == 0);
       reading--;
       leave(readers, resource)
    od
}

active [WRITERS] proctype writer() {
    do
    :: enter(writers, entrance);
       acquire(resource);
       writing++;
       assert(writing == 1 && reading == 0);
       writing--;
       resource++;
       leave(writers, entrance)
    od
}
