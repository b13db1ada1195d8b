-- Szymanski's lock for N threads. Each flag is read in a step of its own.

const N: 5;

type
  Id: 0..N - 1;
  Line: enum { Start, Door, Enter, Look, Wait, Watch, Close, Lower, Take, Give, Higher, Leave };

var
  flag: array [Id] of 0..4;
  inside: 0..N;
  line: array [Id] of Line;
  next: array [Id] of Id;

startstate begin
  for i: Id do flag[i] := 0; line[i] := Start; next[i] := 0; end;
  inside := 0;
end;

ruleset me: Id do alias at: line[me]; j: next[me] do
  rule at = Start ==> begin flag[me] := 1; at := Door; end;
  rule at = Door & flag[j] < 3 ==> begin if j = N - 1 then j := 0; at := Enter; else j := j + 1; end; end;
  rule at = Enter ==> begin flag[me] := 3; at := Look; end;
  rule at = Look ==> begin
    if flag[j] = 1 then j := 0; at := Wait; elsif j = N - 1 then j := 0; at := Close; else j := j + 1; end;
  end;
  rule at = Wait ==> begin flag[me] := 2; at := Watch; end;
  rule at = Watch ==> begin if flag[j] = 4 then j := 0; at := Close; else j := (j + 1) % N; end; end;
  rule at = Close ==> begin flag[me] := 4; at := me = 0 ? Take : Lower; end;
  rule at = Lower & flag[j] < 2 ==> begin if j = me - 1 then j := 0; at := Take; else j := j + 1; end; end;
  rule at = Take ==> begin assert inside = 0; inside := inside + 1; at := Give; end;
  rule at = Give ==> begin inside := inside - 1; if me = N - 1 then at := Leave; else j := me + 1; at := Higher; end; end;
  rule at = Higher & (flag[j] < 2 | flag[j] = 4) ==> begin if j = N - 1 then j := 0; at := Leave; else j := j + 1; end; end;
  rule at = Leave ==> begin flag[me] := 0; at := Start; end;
end; end;
