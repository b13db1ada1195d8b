-- The lock of Ricart and Agrawala for N nodes, whose clocks count up to T. A link holds one request or its reply.

const N: 4;
const T: 4;

type
  Id: 0..N - 1;
  State: enum { Idle, Waiting, Inside };
  Link: enum { Quiet, Asked, Deferred, Granted };

var
  state: array [Id] of State;
  ticket: array [Id] of 0..T;
  clock: array [Id] of 0..T;
  link: array [Id] of array [Id] of Link;

startstate begin
  for i: Id do
    state[i] := Idle; ticket[i] := 0; clock[i] := 0;
    for j: Id do link[i][j] := Quiet; end;
  end;
end;

ruleset me: Id do
  rule state[me] = Idle & clock[me] < T ==> begin
    clock[me] := clock[me] + 1; ticket[me] := clock[me]; state[me] := Waiting;
    for j: Id do link[me][j] := j = me ? Granted : Asked; end;
  end;
  ruleset from: Id do
    rule link[from][me] = Asked ==> begin
      if ticket[from] > clock[me] then clock[me] := ticket[from]; end;
      if state[me] != Idle & (ticket[me] < ticket[from] | ticket[me] = ticket[from] & me < from)
      then link[from][me] := Deferred; else link[from][me] := Granted; end;
    end;
  end;
  rule state[me] = Waiting & forall j: Id do link[me][j] = Granted end ==> begin state[me] := Inside; end;
  rule state[me] = Inside ==> begin
    state[me] := Idle; ticket[me] := 0;
    for j: Id do
      link[me][j] := Quiet;
      if link[j][me] = Deferred then link[j][me] := Granted; end;
    end;
  end;
end;

invariant forall i: Id do forall j: Id do i = j | state[i] != Inside | state[j] != Inside end end;
