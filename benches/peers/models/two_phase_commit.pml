// Two-phase commit among N resource managers. Messages are never lost, and may be read at any later time.
// pan: -m10000 -w22

#define N 8

mtype = { Working, Prepared, Committed, Aborted, Open, Commit, Abort };
mtype state[N] = Working, decision = Open;
bool voted[N], counted[N], committed, aborted;
byte votes;

active [N] proctype manager() {
    do
    :: d_step { state[_pid] == Working -> state[_pid] = Prepared; voted[_pid] = true }
    :: d_step { state[_pid] == Working || decision == Abort -> state[_pid] = Aborted; aborted = true; assert(!committed) }
    :: d_step { decision == Commit -> state[_pid] = Committed; committed = true; assert(!aborted) }
    :: d_step { decision == Open && voted[_pid] && !counted[_pid] -> counted[_pid] = true; votes++ }
    od
}

active proctype coordinator() {
    if
    :: d_step { votes == N -> decision = Commit }
    :: decision = Abort
    fi
}
