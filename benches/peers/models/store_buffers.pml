// Total store order: N processors buffer up to Q stores each, to A addresses with D values. The last store that
// leaves a buffer for an address is the one that its processor made last.
// pan: -m1000000 -w22

#define N 2
#define Q 3
#define A 2

byte memory[A];
hidden byte i, at;

inline store(a, d) {
  d_step { length < Q; address[length] = a; data[length] = d; length++; pending[a]++; newest[a] = d }
}

active [N] proctype processor() {
  byte length, address[Q], data[Q], pending[A], newest[A];
  do
  :: store(0, 0)
  :: store(0, 1)
  :: store(0, 2)
  :: store(1, 0)
  :: store(1, 1)
  :: store(1, 2)
  :: d_step {
       length > 0;
       at = address[0]; memory[at] = data[0]; pending[at]--;
       if
       :: pending[at] == 0 -> assert(memory[at] == newest[at]); newest[at] = 0
       :: else
       fi;
       for (i : 1 .. Q - 1) { address[i - 1] = address[i]; data[i - 1] = data[i] }
       address[Q - 1] = 0; data[Q - 1] = 0; length--
     }
  od
}
