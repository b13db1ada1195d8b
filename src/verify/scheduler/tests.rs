use super::*;
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::Proof;

fn plan(name: &'static str, weight: u32) -> Plan {
    let method = MethodName { engine: Engine::Prover, name };
    Plan {
        method,
        weights: [weight, 1],
        follows: None,
        ends: true,
        is_punctual: true,
        turn: Duration::ZERO,
        leads: false,
    }
}

fn proof() -> Answer<u8> {
    Answer::Proved(Proof { method: "decree".into(), facts: Vec::new(), certificate: None })
}

fn task(name: &'static str, work: impl FnOnce(&Context<u8>) + Send + 'static) -> Task<u8> {
    let work: Work<u8> = Box::new(|context| {
        work(context);
        Ok(())
    });
    Task { plan: plan(name, 1), work }
}

fn verdicts(tasks: Vec<Task<u8>>, fail_fast: bool) -> Result<Vec<Verdict<u8>>, InternalError> {
    let options = Options { fail_fast, joins_threads: true, ..Options::default() };
    run(tasks, &[true, true], &options, &Budget::unlimited(), &mut |_| {})
}

fn answering(name: &'static str, answers: Vec<Answer<u8>>) -> Task<u8> {
    task(name, |context| answers.into_iter().for_each(|answer| context.answer(0, answer)))
}

#[test]
fn a_leader_leaves_the_others_a_small_share_until_it_stalls() {
    let (start, second) = (Instant::now(), Duration::from_secs(1));
    let mut queue = Queue::new([Plan { leads: true, ..plan("a", 1) }, plan("b", 1)].into_iter(), 2);
    let grant = |queue: &mut Queue, seconds: u32| queue.grant(start + seconds * second).map(|(task, _)| task);
    assert_eq!([grant(&mut queue, 0), grant(&mut queue, 0)], [Some(0), Some(1)]);
    queue.pause(1, Progress::Advancing, start + second);
    assert_eq!((grant(&mut queue, 2), queue.spare()), (None, 1));
    assert_eq!((grant(&mut queue, 10), queue.spare()), (Some(1), 0));
    queue.pause(1, Progress::Advancing, start + 15 * second);
    queue.pause(0, Progress::Stalled, start + 15 * second);
    assert_eq!([grant(&mut queue, 15), grant(&mut queue, 15)], [Some(1), Some(0)]);
}

#[test]
fn a_long_turn_beside_a_leader_is_saved_up_for() {
    let (start, second) = (Instant::now(), Duration::from_secs(1));
    let plans = [Plan { leads: true, ..plan("a", 1) }, Plan { turn: second, ..plan("b", 1) }, plan("c", 1)];
    let mut queue = Queue::new(plans.into_iter(), 2);
    let grant = |queue: &mut Queue, seconds: u32| queue.grant(start + seconds * second).map(|(task, _)| task);
    assert_eq!([grant(&mut queue, 0), grant(&mut queue, 0)], [Some(0), Some(2)]);
    queue.pause(2, Progress::Advancing, start + 2 * second);
    // The short turns have fitted since second 14, but may not use up what is being saved.
    assert_eq!([grant(&mut queue, 20), grant(&mut queue, 21)], [None, Some(1)]);
}

#[test]
fn work_under_a_pausing_budget_lets_others_run_on_one_core() {
    let busy = task("busy", |context| {
        let budget = context.pausing_budget();
        while budget.check().is_ok() {}
    });
    let options = Options { threads: Some(1), ..Options::default() };
    let tasks = vec![busy, answering("quick", vec![proof()])];
    let verdicts = run(tasks, &[true], &options, &Budget::unlimited().within(Duration::from_secs(60)), &mut |_| {});
    assert!(matches!(verdicts.unwrap()[..], [Verdict::Proved(..)]));
}

#[test]
fn a_contradiction_is_a_fault_and_not_a_verdict() {
    for finding in [Answer::Violated(0), Answer::Unwieldy(0), Answer::Unconfirmed] {
        let error = verdicts(vec![answering("a", vec![proof()]), answering("b", vec![finding])], false).unwrap_err();
        assert!(error.0.contains("contradict"));
    }
}

#[test]
fn a_panic_is_a_fault() {
    assert!(verdicts(vec![task("a", |_| panic!("on purpose"))], false).unwrap_err().0.contains("on purpose"));
}

#[test]
fn each_claim_keeps_its_own_conditions() {
    let steps = Coverage::from(Runs::Steps { steps: 902, states: 5 }).and([Cut::RangeWindow(4.into())]);
    let phases = |phases| Coverage::from(Runs::Phases(phases)).and([Cut::Factors(16)]);
    let unfolding = answering("b", vec![Answer::Covered(phases(2)), Answer::Covered(phases(3))]);
    let verdicts = verdicts(vec![answering("a", vec![Answer::Covered(steps.clone())]), unfolding], false).unwrap();
    let [Verdict::Bounded(claims, _), Verdict::Unknown(Reason::GaveUp(_))] = &verdicts[..] else {
        panic!("{verdicts:?}")
    };
    let claims: Vec<_> = claims.iter().map(|claim| (claim.method.name, claim.coverage.clone())).collect();
    assert_eq!(claims, [("a", steps), ("b", phases(3))]);
}

#[test]
fn a_finding_that_is_not_confirmed_voids_the_claims() {
    let claim = answering("a", vec![Answer::Covered(Runs::Phases(3).into())]);
    let verdicts = verdicts(vec![claim, answering("b", vec![Answer::Unconfirmed])], false).unwrap();
    assert!(matches!(verdicts[0], Verdict::Unknown(Reason::Unconfirmed(None))));
}

#[test]
fn an_unwieldy_witness_gives_way_but_is_never_lost() {
    let first = |answers| verdicts(vec![answering("a", answers)], false).unwrap().remove(0);
    assert!(matches!(first(vec![Answer::Unwieldy(1)]), Verdict::Violated(_, 1)));
    let mut ignore = |_: News<'_, u8>| {};
    let options = Options::default();
    let mut answers = Answers::new(&[true], &options, &mut ignore);
    for answer in [Answer::Unwieldy(1), Answer::Violated(2)] {
        answers.record(plan("a", 1).method, 0, answer).unwrap();
    }
    assert!(matches!(answers.into_verdicts(None)[..], [Verdict::Violated(_, 2)]));
}

#[test]
fn fail_fast_stops_the_methods_and_none_outlives_a_run_that_joins_them() {
    struct Endless(#[expect(dead_code)] Arc<()>);

    impl Method for Endless {
        fn resume(&mut self, _: Duration) -> Result<Progress, Reason> {
            Ok(Progress::Stalled)
        }
    }

    let token = Arc::new(());
    let endless = Endless(token.clone());
    let tasks = vec![task("a", |context| drop(context.drive(endless))), answering("b", vec![Answer::Violated(0)])];
    assert!(matches!(verdicts(tasks, true).unwrap()[..], [Verdict::Violated(..), Verdict::Unknown(Reason::FailFast)]));
    assert_eq!(Arc::strong_count(&token), 1);
}

/// Plays ten seconds in which each method takes so many milliseconds for a slice. Gives the share of one core that
/// each had, in percent, and the most that ran at once.
fn shares(methods: &[(Plan, u64, Progress)], cores: usize) -> (Vec<u64>, usize) {
    let (mut queue, start) = (Queue::new(methods.iter().map(|(plan, ..)| *plan), cores), Instant::now());
    let (mut spent, mut running, mut most) = (vec![0; methods.len()], Vec::<(usize, u64)>::new(), 0);
    for tick in 0..10_000 {
        let now = start + Duration::from_millis(tick);
        while let Some(at) = running.iter().position(|(_, end)| *end == tick) {
            let task = running.swap_remove(at).0;
            queue.pause(task, methods[task].2, now);
            running.extend(std::iter::from_fn(|| queue.grant(now)).map(|(task, _)| (task, tick + methods[task].1)));
        }
        running.extend(std::iter::from_fn(|| queue.grant(now)).map(|(task, _)| (task, tick + methods[task].1)));
        running.iter().for_each(|(task, _)| spent[*task] += 1);
        most = most.max(running.len());
    }
    (spent.into_iter().map(|ticks| (ticks + 50) / 100).collect(), most)
}

#[test]
fn time_goes_by_weight_and_progress_on_no_more_threads_than_cores() {
    let advancing = |name, weight| (plan(name, weight), 5, Progress::Advancing);
    assert_eq!(shares(&[advancing("a", 4), advancing("b", 2), advancing("c", 2)], 1), (vec![50, 25, 25], 1));
    assert_eq!(shares(&[advancing("a", 64), advancing("b", 3), advancing("c", 1)], 2), (vec![100, 75, 25], 2));
    assert_eq!(shares(&[(plan("a", 64), 5, Progress::Stalled), advancing("b", 3)], 1), (vec![25, 75], 1));
}

#[test]
fn long_queries_starve_neither_the_search_nor_the_swarm() {
    let solver = |name| (Plan { is_punctual: false, ..plan(name, 4) }, 2_000, Progress::Advancing);
    let methods =
        [(plan("a", 64), 5, Progress::Advancing), (plan("b", 1), 5, Progress::Advancing), solver("c"), solver("d")];
    let (shares, most) = shares(&methods, 2);
    assert!(shares[0] >= 99 && (8..=20).contains(&shares[1]) && shares[2].min(shares[3]) >= 35, "{shares:?}");
    assert_eq!(most, 3);
}

#[test]
fn a_method_waits_for_the_one_that_it_follows() {
    let follower = Plan { follows: Some(("a", Duration::from_secs(4))), ..plan("b", 1) };
    assert_eq!(shares(&[(plan("a", 1), 5, Progress::Advancing), (follower, 5, Progress::Advancing)], 2).0, [100, 60]);
    assert_eq!(shares(&[(plan("a", 1), 100, Progress::Done), (follower, 5, Progress::Advancing)], 2).0, [1, 99]);
}
