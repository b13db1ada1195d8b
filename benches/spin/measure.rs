//! The wall-clock time and the peak memory of a command.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Instant;

const RUNS: usize = 3;

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    pub megabytes: f64,
}

pub struct Run {
    pub cost: Cost,
    pub exit_code: Option<i32>,
    pub output: String,
}

#[expect(clippy::zombie_processes, reason = "`wait4` reaps the child, and alone reports the memory of that one child")]
pub fn measure(command: &mut Command) -> Run {
    let began = Instant::now();
    let spawned = command.stdout(Stdio::piped()).spawn();
    let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
    let mut output = String::new();
    child.stdout.take().expect("it is piped").read_to_string(&mut output).expect("the output is text");
    let mut status = 0;
    // SAFETY: `rusage` is plain numbers, and `wait4` writes only to the two places that it is given.
    let usage = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        assert!(libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage) > 0, "the child can be waited for");
        usage
    };
    let bytes = usage.ru_maxrss as f64 * if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };
    let cost = Cost { seconds: began.elapsed().as_secs_f64(), megabytes: bytes / 1e6 };
    Run { cost, exit_code: libc::WIFEXITED(status).then(|| libc::WEXITSTATUS(status)), output }
}

/// The median time and the greatest memory of a few runs, if all succeed.
pub fn median(mut run: impl FnMut() -> Option<Cost>) -> Option<Cost> {
    let mut costs = (0..RUNS).map(|_| run()).collect::<Option<Vec<_>>>()?;
    costs.sort_by(|left, right| left.seconds.total_cmp(&right.seconds));
    let megabytes = costs.iter().map(|cost| cost.megabytes).fold(0.0, f64::max);
    Some(Cost { megabytes, ..costs[RUNS / 2] })
}
