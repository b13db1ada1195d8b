-- Two-phase commit among N resource managers. Messages are never lost, and may be read at any later time.

const N: 8;

type
  Id: scalarset(N);
  Manager: record state: enum { Working, Prepared, Committed, Aborted }; voted: boolean; counted: boolean; end;

var
  managers: array [Id] of Manager;
  decision: enum { Open, Commit, Abort };

startstate begin
  for i: Id do managers[i].state := Working; managers[i].voted := false; managers[i].counted := false; end;
  decision := Open;
end;

ruleset me: Id do alias m: managers[me] do
  rule m.state = Working ==> begin m.state := Prepared; m.voted := true; end;
  rule m.state = Working | decision = Abort ==> begin m.state := Aborted; end;
  rule decision = Commit ==> begin m.state := Committed; end;
  rule decision = Open & m.voted ==> begin m.counted := true; end;
end; end;

rule decision = Open & forall i: Id do managers[i].counted end ==> begin decision := Commit; end;
rule decision = Open ==> begin decision := Abort; end;

invariant forall i: Id do forall j: Id do managers[i].state != Committed | managers[j].state != Aborted end end;
