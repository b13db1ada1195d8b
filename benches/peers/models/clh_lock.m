-- The CLH queue lock for N threads: each spins on its predecessor's node, and takes that node over when it leaves.
-- A scalarset has no constants, so the start state hands the nodes out in the order of its loops.

const N: 5;

type
  Id: scalarset(N);
  Node: scalarset(N + 1);
  Thread: record pc: enum { Lock, Swap, Wait, Enter, Leave, Unlock }; mine: Node; before: Node; end;

var
  threads: array [Id] of Thread;
  locked: array [Node] of boolean;
  tail: Node;
  inside: 0..N;

startstate
  var given: boolean;
begin
  for n: Node do
    locked[n] := false;
    given := false;
    for i: Id do
      if !given & isundefined(threads[i].mine) then threads[i].mine := n; threads[i].pc := Lock; given := true; end;
    end;
    if !given then tail := n; end;
  end;
  inside := 0;
end;

ruleset me: Id do alias t: threads[me] do
  rule t.pc = Lock ==> begin locked[t.mine] := true; t.pc := Swap; end;
  rule t.pc = Swap ==> begin t.before := tail; tail := t.mine; t.pc := Wait; end;
  rule t.pc = Wait & !locked[t.before] ==> begin t.pc := Enter; end;
  rule t.pc = Enter ==> begin inside := inside + 1; t.pc := Leave; end;
  rule t.pc = Leave ==> begin inside := inside - 1; t.pc := Unlock; end;
  rule t.pc = Unlock ==> begin locked[t.mine] := false; t.mine := t.before; undefine t.before; t.pc := Lock; end;
end; end;

invariant inside <= 1;
