-- Safra's detection of termination on a ring of N nodes. A node's balance of messages stays within B either way.

const N: 3;
const B: 3;

type Id: 0..N - 1;

var
  busy, black: array [Id] of boolean;
  balance: array [Id] of -B..B;
  pending: array [Id] of 0..B;
  holder: Id;
  sum: -N * B..N * B;
  tainted: boolean;

startstate begin
  for i: Id do busy[i] := true; black[i] := false; balance[i] := 0; pending[i] := 0; end;
  holder := 0; sum := 0; tainted := true;
end;

ruleset me: Id do
  ruleset other: Id do
    rule busy[me] & other != me & balance[me] < B & pending[other] < B ==> begin
      balance[me] := balance[me] + 1; pending[other] := pending[other] + 1;
    end;
  end;
  rule pending[me] > 0 & balance[me] > -B ==> begin
    pending[me] := pending[me] - 1; balance[me] := balance[me] - 1; busy[me] := true; black[me] := true;
  end;
  rule busy[me] ==> begin busy[me] := false; end;
  rule holder = me & me != 0 & !busy[me] ==> begin
    holder := holder - 1; sum := sum + balance[me]; tainted := tainted | black[me]; black[me] := false;
  end;
end;

rule holder = 0 & (tainted | black[0] | sum + balance[0] != 0) ==> begin
  holder := N - 1; sum := 0; tainted := false; black[0] := false;
end;

invariant holder = 0 & !tainted & !black[0] & !busy[0] & sum + balance[0] = 0
  -> forall i: Id do !busy[i] & pending[i] = 0 end;
