-- The election of Raft among N servers, for T terms. A request or a vote may be read at any later time, or never.

const N: 4;
const T: 4;

type
  Id: scalarset(N);
  Term: 0..T;
  Server: record
    role: enum { Follower, Candidate, Leader };
    term: Term;
    has_voted: boolean;
    asks: array [Term] of boolean;
    sent: array [Id] of boolean;
    votes: 0..N;
  end;

var servers: array [Id] of Server;

procedure enter(var s: Server; later: Term); begin
  s.term := later; s.role := Follower; s.has_voted := false; s.votes := 0;
  for j: Id do s.sent[j] := false; end;
end;

startstate begin
  for i: Id do
    enter(servers[i], 0);
    for t: Term do servers[i].asks[t] := false; end;
  end;
end;

ruleset me: Id do alias s: servers[me] do
  rule s.role != Leader & s.term < T ==> begin
    enter(s, s.term + 1);
    s.role := Candidate; s.has_voted := true; s.votes := 1; s.asks[s.term] := true;
  end;
  ruleset from: Id do
    ruleset asked: Term do
      rule servers[from].asks[asked] & (asked > s.term | asked = s.term & !s.has_voted) ==> begin
        if asked > s.term then enter(s, asked); end;
        s.has_voted := true;
        if servers[from].role = Candidate & servers[from].term = asked then servers[from].sent[me] := true; end;
      end;
    end;
    rule s.role = Candidate & s.sent[from] ==> begin
      s.sent[from] := false; s.votes := s.votes + 1;
      if 2 * s.votes > N then s.role := Leader; end;
    end;
  end;
end; end;

invariant forall i: Id do forall j: Id do
  i = j | servers[i].role != Leader | servers[j].role != Leader | servers[i].term != servers[j].term
end end;
