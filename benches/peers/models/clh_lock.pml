// The CLH queue lock for N threads: each spins on its predecessor's node, and takes that node over when it leaves.
// pan: -m3000000 -w23

#define N 5

byte tail = N, inside;
bool locked[N + 1];

active [N] proctype thread() {
    byte mine = _pid, before;
    do
    :: locked[mine] = true;
        d_step { before = tail; tail = mine };
        !locked[before];
        d_step { inside++; assert(inside <= 1) };
        inside--;
        d_step { locked[mine] = false; mine = before; before = 0 }
    od
}
