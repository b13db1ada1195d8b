-- Total store order: N processors buffer up to Q stores each, to A addresses with D values. The last store that
-- leaves a buffer for an address is the one that its processor made last.

const N: 2;
const Q: 3;
const A: 2;
const D: 3;

type
  Id: scalarset(N);
  Address: scalarset(A);
  Data: scalarset(D);
  Store: record address: Address; data: Data; end;
  Buffer: record
    length: 0..Q;
    stores: array [0..Q - 1] of Store;
    pending: array [Address] of 0..Q;
    newest: array [Address] of Data;
  end;

var
  buffers: array [Id] of Buffer;
  memory: array [Address] of Data;

ruleset d: Data do
  startstate begin
    for a: Address do memory[a] := d; end;
    for i: Id do buffers[i].length := 0; for a: Address do buffers[i].pending[a] := 0; end; end;
  end;
end;

ruleset me: Id do alias own: buffers[me] do
  ruleset a: Address; d: Data do
    rule own.length < Q ==> begin
      own.stores[own.length].address := a;
      own.stores[own.length].data := d;
      own.length := own.length + 1;
      own.pending[a] := own.pending[a] + 1;
      own.newest[a] := d;
    end;
  end;
  rule own.length > 0 ==> var a: Address; begin
    a := own.stores[0].address;
    memory[a] := own.stores[0].data;
    own.pending[a] := own.pending[a] - 1;
    if own.pending[a] = 0 then assert memory[a] = own.newest[a]; undefine own.newest[a]; end;
    for i: 1..Q - 1 do own.stores[i - 1] := own.stores[i]; end;
    undefine own.stores[Q - 1];
    own.length := own.length - 1;
  end;
end; end;
