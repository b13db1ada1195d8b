-- Dijkstra's self-stabilising ring of N machines with K states, from any initial state. Some machine always has a token.

const N: 7;
const K: 7;

var
  value: array [0..N - 1] of 0..K - 1;
  ready: 0..N;

startstate begin
  for i: 0..N - 1 do value[i] := 0; end;
  ready := 0;
end;

ruleset v: 0..K - 1 do
  rule ready < N ==> begin value[ready] := v; ready := ready + 1; end;
end;

rule ready = N & value[0] = value[N - 1] ==> begin value[0] := (value[0] + 1) % K; end;

ruleset i: 1..N - 1 do
  rule ready = N & value[i] != value[i - 1] ==> begin value[i] := value[i - 1]; end;
end;

invariant value[0] = value[N - 1] | exists i: 1..N - 1 do value[i] != value[i - 1] end;
