-- Peterson's lock for N threads: each climbs N - 1 levels, and the last to come to a level waits there.

const N: 7;

type
  Id: scalarset(N);
  Level: 0..N - 1;
  Place: enum { Raise, Yield, Wait, Enter, Leave };

var
  level: array [Id] of Level;
  last: array [Level] of Id;
  inside: 0..N;
  place: array [Id] of Place;
  stage: array [Id] of Level;

ruleset first: Id do
  startstate begin
    for i: Id do level[i] := 0; place[i] := Raise; stage[i] := 1; end;
    for s: 1..N - 1 do last[s] := first; end;
    inside := 0;
  end;
end;

ruleset me: Id do
  rule place[me] = Raise ==> begin level[me] := stage[me]; place[me] := Yield; end;
  rule place[me] = Yield ==> begin last[stage[me]] := me; place[me] := Wait; end;
  rule place[me] = Wait & (last[stage[me]] != me | forall k: Id do k = me | level[k] < stage[me] end) ==> begin
    if stage[me] < N - 1 then stage[me] := stage[me] + 1; place[me] := Raise;
    else stage[me] := 1; place[me] := Enter; end;
  end;
  rule place[me] = Enter ==> begin inside := inside + 1; place[me] := Leave; end;
  rule place[me] = Leave ==> begin inside := inside - 1; level[me] := 0; place[me] := Raise; end;
end;

invariant inside <= 1;
