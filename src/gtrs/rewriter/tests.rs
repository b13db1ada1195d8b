use super::*;
use crate::gtrs::run::{Position, Tree};
use crate::gtrs::{RuleId, SymbolId, TreeSet, parse_for_tests};

const HUGE: i64 = 1_000_000_000_000;

/// Builds runs of a system whose rules have single trees on the right.
struct Script {
    system: System,
    items: Vec<Item>,
}

fn only_tree(set: &TreeSet) -> Tree {
    let TreeSet::Node(symbol, children) = set else { panic!("not a single tree") };
    Tree::Node(*symbol, children.iter().map(only_tree).collect())
}

fn written_out(tree: Tree) -> Tree {
    fn fill(tree: &Tree, hole: &Tree) -> Tree {
        match tree {
            Tree::Hole => hole.clone(),
            Tree::Node(symbol, children) => {
                Tree::Node(*symbol, children.iter().map(|child| fill(child, hole)).collect())
            }
            Tree::Tower { context, count, inner } => {
                (0..u32::try_from(count).unwrap()).fold(fill(inner, hole), |inner, _| fill(context, &inner))
            }
        }
    }
    fill(&tree, &Tree::Hole)
}

impl Script {
    fn new(text: &str) -> Script {
        Script { system: parse_for_tests(text), items: Vec::new() }
    }

    fn firing(&self, name: &str, position: Position) -> Firing {
        let rule = self.system.rules.iter().position(|rule| rule.name == name).unwrap();
        let written = only_tree(&self.system.rules[rule].right);
        Firing { rule: RuleId::new(rule), position, written, choices: Vec::new(), lineage: None }
    }

    fn fire(mut self, name: &str, path: &[u32], times: i64) -> Script {
        self.items.push(Item::Fire(self.firing(name, Position(vec![(path.to_vec(), times.into())]))));
        self
    }

    /// A negative count goes upwards.
    fn repeat(mut self, count: i64, at: &[u32], stride: &[u32], body: &[(&str, &[u32])]) -> Script {
        let body = body.iter().map(|(name, path)| self.firing(name, Position::of(path))).collect();
        let (at, stride) = (Position::of(at), stride.to_vec());
        self.items.push(Item::Repeat(Repeat { count: count.abs().into(), at, stride, upwards: count < 0, body }));
        self
    }

    fn run(&self, tree: Tree) -> Run {
        let values = vec![Int::ZERO; self.system.variables.len()];
        let (start, end) = (Membership::default(), Membership::default());
        Run {
            start,
            state: self.system.initial[0].state.unwrap(),
            tree,
            values,
            items: self.items.clone(),
            subruns: Vec::new(),
            end,
        }
    }

    fn result(&self) -> String {
        self.result_from(only_tree(&self.system.initial[0].trees))
    }

    fn result_from(&self, tree: Tree) -> String {
        match check(&self.system, &self.run(tree), &Budget::unlimited()) {
            Ok(end) => {
                let tree = end.tree.unwrap().text(&self.system);
                format!("{} steps, {} switches, {:?}, {tree}", end.length, end.switches, end.values)
            }
            Err(rejection) => rejection.to_string(),
        }
    }
}

const FORKS: &str = "counters forks, leaves; automaton Done { done -> q; par(q, q) -> q; accept q; }
    rule split: p, task -> p, par(task, task) do forks += 1;
    rule work: p, task when forks >= 1_000_000_000_000 -> p, done do leaves += 1;
    rule join: p, par(done, done) -> p, done;
    init p, task; target p, @Done;";

#[test]
fn a_tower_grows_is_mapped_and_shrinks() {
    let worked =
        || Script::new(FORKS).repeat(HUGE, &[], &[0], &[("split", &[])]).repeat(HUGE, &[], &[0], &[("work", &[1])]);
    assert_eq!(worked().result(), "at the end: the tree is not in the target set");
    let all = || worked().fire("work", &[0], HUGE);
    assert!(all().result().ends_with("[1000000000000, 1000000000001], [par(□, done)]^1,000,000,000,000(done)"));
    assert!(all().repeat(-HUGE, &[], &[0], &[("join", &[])]).result().starts_with("3000000000001 steps, 0 switches"));
    let too_high = all().repeat(1 - HUGE, &[], &[0], &[("join", &[])]);
    assert_eq!(too_high.result(), "item 4, round 1, firing 1: the subtree is not in the rule's left side");
}

#[test]
fn a_fault_in_the_middle_of_a_tower_is_found() {
    let script = Script::new(FORKS).repeat(HUGE, &[], &[0], &[("split", &[])]);
    let mut script = script.fire("work", &[], 0);
    script.items[1] = Item::Fire(script.firing("work", Position(vec![(vec![0], 777_777.into()), (vec![1], Int::ONE)])));
    let script = script.repeat(HUGE, &[], &[0], &[("work", &[1])]);
    assert_eq!(script.result(), "item 3, round 777778, firing 1: the subtree is not in the rule's left side");
}

#[test]
fn rotated_and_regrouped_towers_are_stripped() {
    let script = Script::new(
        "rule push: p, z -> p, a(b(z)); rule turn: p, b(z) -> p, y; rule pop: p, b(a(b(a(y)))) -> p, y;
         init p, z; target p, a(y);",
    );
    let script = script.repeat(2 * HUGE + 1, &[], &[0, 0], &[("push", &[])]).fire("turn", &[0], 4 * HUGE + 1);
    assert!(script.repeat(-HUGE, &[0], &[0; 4], &[("pop", &[])]).result().ends_with("a(y)"));
}

#[test]
fn automata_count_the_levels_of_a_tower() {
    let script = Script::new(
        "automaton Three { z -> r0; s(r0) -> r1; s(r1) -> r2; s(r2) -> r0; accept r0; } init p, @Three; target p, _;",
    );
    let tower = |count: i64| Tree::Tower {
        context: Box::new(Tree::Node(SymbolId(1), vec![Tree::Hole])),
        count: count.into(),
        inner: Box::new(Tree::Node(SymbolId(0), Vec::new())),
    };
    assert!(script.result_from(tower(3 * HUGE)).starts_with("0 steps"));
    assert_eq!(script.result_from(tower(3 * HUGE + 1)), "at the start: the tree is not in the initial set");
    assert_eq!(script.result_from(tower(-3)), "at the start: a tree is malformed");
    assert_eq!(script.result_from(Tree::Hole), "at the start: a tree is malformed");
}

#[test]
fn guards_hold_at_every_round() {
    let with = |guard: &str| {
        let text = format!("counters x; rule add: p, a when {guard} -> p, a do x += 3; init p, a; target p, a;");
        Script::new(&text).repeat(HUGE, &[], &[], &[("add", &[])]).result()
    };
    let fails_at = |round: i64| format!("item 1, round {round}, firing 1: the guard of rule `add` is false");
    for guard in
        ["x != 3_000_001", "x % 6 != 1", "x < 3_000_000_000_000", "x < 10 || x / 1000 != -1", "x % 0x1_0000_0000 >= 0"]
    {
        assert_eq!(with(guard), "1000000000000 steps, 0 switches, [3000000000000], a", "{guard}");
    }
    assert_eq!(with("x != 3_000_000_000"), fails_at(1_000_000_001));
    assert_eq!(with("x < 900_000 || x % 7 != 0"), fails_at(300_007));
    assert_eq!(with("x % 0x1_0000_0000 != 1"), fails_at(2_863_311_532));
}

#[test]
fn ranges_reversals_and_switches_are_counted_over_all_rounds() {
    let with = |header: &str, count| {
        let rules = "rule up: p, a -> p, b do x += 2; rule down: p, b -> p, a do x -= 1; init p, a; target p, a;";
        Script::new(&format!("{header} {rules}")).repeat(count, &[], &[], &[("up", &[]), ("down", &[])]).result()
    };
    assert_eq!(with("counters x; reversals 3;", 2), "4 steps, 0 switches, [2], a");
    assert_eq!(with("counters x; reversals 2;", HUGE), "item 1, round 2, firing 2: `x` reverses too often");
    assert_eq!(with("counters x; reversals unlimited;", HUGE), "2000000000000 steps, 0 switches, [1000000000000], a");
    assert_eq!(
        with("finite x: 0..=1_000_000_001;", 1_000_000_000),
        "2000000000 steps, 2000000000 switches, [1000000000], a"
    );
    assert_eq!(with("finite x: 0..=1_000_000_001;", HUGE), "item 1, round 1000000001, firing 1: `x` leaves its range");
}

#[test]
fn nodes_age_in_repeats() {
    let with = |ticks| {
        let script = Script::new(
            "lifespan 4; rule tick: p, t -> q, t; rule tock: q, t -> p, t; rule idle: p, t -> p, t;
             rule wake: p, old -> p, new; init p, f(t, old); target p, _;",
        );
        let script = script.repeat(ticks, &[0], &[], &[("tick", &[]), ("tock", &[])]);
        script.repeat(HUGE, &[0], &[], &[("idle", &[])]).fire("wake", &[1], 1).result()
    };
    assert_eq!(with(2), "1000000000005 steps, 4 switches, [], f(t, new)");
    assert_eq!(with(3), "item 3: the subtree has a node past its lifespan");
}

/// Random repeats are added to a run for as long as it stays valid; each attempt is also checked written out.
#[test]
fn repeats_are_judged_like_their_unrollings() {
    let text = "counters x, y; finite m: 0..=40; reversals 5;
        rule r0: p, a -> p, f(a, b) do x += 1;        rule r1: p, b when x % 9 != 8 || y > 3 -> p, c do y += 2;
        rule r2: p, f(a, _) -> p, a do m += 1;        rule r3: p, c when y != 30 -> p, b do x -= 1;
        rule r4: p, a -> p, f(f(a, c), b) do y = x;   rule r5: p, _ when m < 30 -> p, b do x = x + y / 8;
        rule r6: p, b -> p, f(b, b);                  rule r7: p, a -> p, a do y += 1;
        init p, a; target p, _;";
    let paths: [&[u32]; 7] = [&[], &[], &[0], &[0], &[1], &[0, 0], &[0, 1]];
    let mut accepted = 0;
    for seed in 0..25 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut script = Script::new(text);
        for _ in 0..120 {
            let names: Vec<String> =
                (0..random.choice([1, 1, 2]).unwrap()).map(|_| format!("r{}", random.u8(0..8))).collect();
            let body: Vec<_> = names.iter().map(|name| (name.as_str(), random.choice(paths).unwrap())).collect();
            let at = vec![0; random.choice([0, 0, 1, 2, 5, 8]).unwrap()];
            script = script.repeat(random.i64(-6..=9), &at, random.choice(paths).unwrap(), &body);
            let run = script.run(only_tree(&script.system.initial[0].trees));
            let plain = Run { items: run.unrolled().map(Item::Fire).collect(), ..run.clone() };
            let [compressed, plain] = [run, plain].map(|run| {
                check(&script.system, &run, &Budget::unlimited())
                    .ok()
                    .map(|end| (end.length, end.switches, end.values, end.tree.map(written_out)))
            });
            assert_eq!(compressed, plain, "seed {seed}: {:?}", script.items);
            if plain.is_none() {
                script.items.pop();
            }
            accepted += usize::from(plain.is_some());
        }
    }
    assert!(accepted > 200, "{accepted}");
}

/// Each subrun doubles the one before it, with random firings around the halves.
#[test]
fn subruns_are_judged_like_their_unrollings() {
    let rules = "counters x, y; finite m: 0..=12;
        rule r0: p, a -> p, a do x += 1;                  rule r1: p, a when x - y < 9 -> p, a do y -= 1;
        rule r2: p, a when x != 21 || y > 3 -> p, a;      rule r3: p, a when x % 7 != 6 -> p, a do m += 1;
        rule r4: p, a -> p, a do y = x;                   rule r5: p, a when x == y -> p, a do x += 2, y += 2;
        rule r6: p, a when x > -5 -> p, a do x -= 1;      rule r7: p, a -> q, a;   rule r8: q, a -> p, a;
        rule split: p, a -> p, f(a, a);   rule join: p, f(a, a) -> p, a;   init p, a; target _, _;";
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..1500 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let header = random.choice(["reversals unlimited;", "reversals 2;", "lifespan 3; reversals 9;"]).unwrap();
        let script = Script::new(&format!("{header} {rules}"));
        let fire = |name: &str| Item::Fire(script.firing(name, Position::default()));
        let some = |random: &mut fastrand::Rng| match random.u8(0..16) {
            7 => vec![fire("r7"), fire("r8")],
            rule @ ..9 => vec![fire(&format!("r{rule}"))],
            _ => Vec::new(),
        };
        let mut subruns = vec![[some(random), vec![fire("r0")]].concat()];
        for number in 0..random.usize(1..5) {
            let half = |child| Item::Subrun { number, at: Position::of(&[child]), strand: None };
            let last = if random.u8(..30) == 0 { 0 } else { 1 };
            subruns.push([some(random), vec![fire("split"), half(0), half(last), fire("join")]].concat());
        }
        let items = vec![Item::Subrun { number: subruns.len() - 1, at: Position::default(), strand: None }];
        let run = Run { items, subruns, ..script.run(only_tree(&script.system.initial[0].trees)) };
        let plain = Run { items: run.unrolled().map(Item::Fire).collect(), ..run.clone() };
        let [compressed, plain] = [run, plain].map(|run| {
            let end = check(&script.system, &run, &Budget::unlimited()).ok()?;
            Some((end.length, end.switches, end.state, end.values, end.tree))
        });
        assert_eq!(compressed, plain, "seed {seed}");
        *if plain.is_some() { &mut accepted } else { &mut refused } += 1;
    }
    assert!(accepted > 300 && refused > 300, "{accepted}, {refused}");
}
