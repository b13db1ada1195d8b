//! Generates the parsers, and finds a Z3 to link to. docs/install.md describes the search and its settings.

#[path = "src/smt/versions.rs"]
mod versions;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};
use std::{env, fs, io};

const WHEEL_VERSION: &str = "5.5.0.0";
/// For each target: the SHA-256 of its wheel, and the name under which the library in that is loaded.
const WHEELS: [(&str, &str, &str); 4] = [
    ("x86_64-unknown-linux-gnu", "fd14a8733748c4e5a6f8aa458ab592753436c97ee0900a17bcfd6f618bc7d060", "libz3.so.5.5"),
    ("aarch64-unknown-linux-gnu", "c5b8e9128dc835a341ab603541e8439af2c8643ee90900f77dc37e8edd6442f4", "libz3.so.5.5"),
    ("x86_64-apple-darwin", "a48f023c77cbd15a9b1a91289e72a4cf186670478a06434e1bc77c98c76b2374", "libz3.dylib"),
    ("aarch64-apple-darwin", "e891d3a0e31f5899d3beed8345b4565787cb59d9e2bb205ec86a776674096e89", "libz3.dylib"),
];
/// The names that a linker looks for.
const LINK_NAMES: [&str; 2] = ["libz3.so", "libz3.dylib"];

fn main() {
    if env::var_os("CARGO_CFG_UNIX").is_none() || cfg!(not(unix)) {
        return println!("cargo::error=rplc builds only on Linux and macOS. On Windows, build and run it in WSL.");
    }
    lalrpop::Configuration::new()
        .set_in_dir("grammar")
        .emit_rerun_directives(true)
        .process()
        .expect("the grammars are LR(1)");
    if cfg!(feature = "vendored") || env::var_os("DOCS_RS").is_some() {
        return;
    }
    if let Err(why) = find_z3().and_then(|folder| link(&folder).map_err(|error| error.to_string())) {
        let remedy = format!(
            "rplc needs Z3 {}. Do one of these:\n\
             - install Python 3 with pip, and build with the network on, so that Z3 is fetched;\n\
             - set RPLC_Z3_DIR to a folder that holds libz3.so or libz3.dylib;\n\
             - install a Z3 of that version where pkg-config finds it;\n\
             - build with `--features vendored`, which compiles Z3 and needs CMake and a C++ compiler.",
            versions::tested()
        );
        why.lines().chain(remedy.lines()).for_each(|line| println!("cargo::error={line}"));
    }
}

/// The folder of the Z3 library.
fn find_z3() -> Result<PathBuf, String> {
    if let Some(folder) = setting("RPLC_Z3_DIR") {
        let found = fs::canonicalize(&folder).map_err(|error| format!("RPLC_Z3_DIR is `{folder}`: {error}"))?;
        return match version_in(&found).filter(|version| !versions::TESTED.contains(version)) {
            Some((major, minor)) => Err(format!("RPLC_Z3_DIR is `{folder}`, which holds Z3 {major}.{minor}.")),
            None => Ok(found),
        };
    }
    if let Some(folder) = system_z3() {
        return Ok(folder);
    }
    let folder = data_folder()?.join(format!("rplc/z3-{WHEEL_VERSION}"));
    if library_in(&folder).is_none() {
        fetch(&folder).map_err(|why| format!("No Z3 was found, and it was not fetched: {why}"))?;
        println!("cargo::warning=fetched Z3 {WHEEL_VERSION} with pip into {}", folder.display());
    }
    Ok(folder)
}

fn system_z3() -> Option<PathBuf> {
    let pkg_config = |question: &str| output(Command::new("pkg-config").args([question, "z3"])).ok();
    let version = pkg_config("--modversion")?;
    versions::TESTED.iter().find(|(major, minor)| version.starts_with(&format!("{major}.{minor}.")))?;
    pkg_config("--variable=libdir").map(|folder| PathBuf::from(folder.trim()))
}

fn library_in(folder: &Path) -> Option<PathBuf> {
    LINK_NAMES.into_iter().map(|name| folder.join(name)).find(|path| path.exists())
}

/// Asks the library in a folder for its version. One for another machine does not load, and is tested only when rplc
/// runs.
#[cfg(unix)]
fn version_in(folder: &Path) -> Option<(u32, u32)> {
    use std::ffi::{CString, c_char, c_int, c_uint, c_void};
    type GetVersion = unsafe extern "C" fn(*mut c_uint, *mut c_uint, *mut c_uint, *mut c_uint);
    const RTLD_LAZY: c_int = 1;
    unsafe extern "C" {
        fn dlopen(path: *const c_char, flags: c_int) -> *mut c_void;
        fn dlsym(library: *mut c_void, name: *const c_char) -> Option<GetVersion>;
    }
    let path = CString::new(library_in(folder)?.into_os_string().into_encoded_bytes()).ok()?;
    let [mut major, mut minor, mut build, mut revision] = [0; 4];
    // SAFETY: both strings end in NUL, and `Z3_get_version` has had this signature in every release.
    unsafe {
        let library = std::ptr::NonNull::new(dlopen(path.as_ptr(), RTLD_LAZY))?;
        dlsym(library.as_ptr(), c"Z3_get_version".as_ptr())?(&mut major, &mut minor, &mut build, &mut revision);
    }
    Some((major, minor))
}

#[cfg(not(unix))]
fn version_in(_: &Path) -> Option<(u32, u32)> {
    None
}

/// Not under `target`, which `cargo install` deletes while the binary still needs its library.
fn data_folder() -> Result<PathBuf, String> {
    let named = setting("XDG_DATA_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    named.or_else(|| Some(env::home_dir()?.join(".local/share"))).ok_or_else(|| "There is no home folder.".to_owned())
}

/// Takes the library out of the `z3-solver` wheel, which pip checks against its pinned hash.
fn fetch(folder: &Path) -> Result<(), Box<dyn std::error::Error>> {
    if setting("RPLC_Z3_FETCH").as_deref() == Some("0") || setting("CARGO_NET_OFFLINE").as_deref() == Some("true") {
        return Err("RPLC_Z3_FETCH=0 or CARGO_NET_OFFLINE=true turns fetching off.".into());
    }
    let target = env::var("TARGET")?;
    let is_native = target == env::var("HOST")?;
    let pinned = WHEELS.iter().find(|(own, ..)| is_native && *own == target);
    let (_, hash, name) = pinned.ok_or(format!("no wheel is pinned for {target}."))?;
    let link_name = LINK_NAMES.into_iter().find(|start| name.starts_with(start)).unwrap_or(name);

    // Beside its final place, so that it arrives whole and two builds at once do no harm.
    let staging = folder.join(format!("fetching-{}", std::process::id()));
    fs::create_dir_all(&staging)?;
    let moved = unpack_wheel(hash, &staging).and_then(|()| {
        let library = staging.join("z3/lib").join(name);
        // A file newer than this build would make Cargo run the script again.
        fs::File::open(&library)?.set_modified(SystemTime::now() - Duration::from_secs(24 * 60 * 60))?;
        fs::hard_link(&library, staging.join(link_name))?;
        fs::rename(&library, folder.join(name))?;
        fs::rename(staging.join(link_name), folder.join(link_name))
    });
    fs::remove_dir_all(&staging)?;
    Ok(moved?)
}

/// Downloads and unzips it. Nothing is installed, so that the user's rules for where pip installs do not apply.
fn unpack_wheel(hash: &str, into: &Path) -> io::Result<()> {
    let (requirements, downloads) = (into.join("requirements.txt"), into.join("downloads"));
    fs::write(&requirements, format!("z3-solver=={WHEEL_VERSION} --hash=sha256:{hash}\n"))?;
    let mut pip = Command::new("python3");
    pip.args(["-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:", "--require-hashes"]);
    pip.arg("--requirement").arg(&requirements).arg("--dest").arg(&downloads);
    // pip reads this setting under two names.
    output(pip.env("PIP_REQUIRE_VIRTUALENV", "false").env("PIP_REQUIRE_VENV", "false"))?;
    let wheel = fs::read_dir(downloads)?.next().ok_or(io::Error::other("pip downloaded nothing"))??;
    output(Command::new("python3").args(["-m", "zipfile", "--extract"]).arg(wheel.path()).arg(into)).map(drop)
}

/// Links to the library in this folder, whatever other Z3 the system has.
fn link(folder: &Path) -> io::Result<()> {
    // Cargo puts search paths under `target` before all others, and gives them to whatever it runs: doc tests,
    // benchmarks, and programs that use this crate.
    let search = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR")).join("z3");
    if search.exists() {
        fs::remove_dir_all(&search)?;
    }
    fs::create_dir(&search)?;
    if library_in(folder).is_none() {
        return Err(io::Error::other(format!("There is no libz3.so or libz3.dylib in {}.", folder.display())));
    }
    for entry in fs::read_dir(folder)? {
        let (name, path) = entry.map(|entry| (entry.file_name(), entry.path()))?;
        if name.to_string_lossy().starts_with("libz3.") {
            #[cfg(unix)]
            std::os::unix::fs::symlink(&path, search.join(name))?;
            println!("cargo::rerun-if-changed={}", path.display());
        }
    }
    let origin = if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "macos") { "@loader_path" } else { "$ORIGIN" };
    let run_path =
        setting("RPLC_Z3_RUNPATH").map_or_else(|| folder.display().to_string(), |path| path.replace("$ORIGIN", origin));
    println!("cargo::rustc-link-search=native={}", search.display());
    // `-Wl` would split a path at its commas.
    ["-Xlinker", "-rpath", "-Xlinker", &run_path].iter().for_each(|word| println!("cargo::rustc-link-arg={word}"));
    println!("cargo::metadata=z3_dir={}", folder.display());
    Ok(())
}

fn setting(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// What a command prints, if it succeeds.
fn output(command: &mut Command) -> io::Result<String> {
    let program = command.get_program().display().to_string();
    let done = command.output().map_err(|error| io::Error::other(format!("cannot run {program}: {error}")))?;
    match done.status.success() {
        true => Ok(String::from_utf8_lossy(&done.stdout).into_owned()),
        false => Err(io::Error::other(format!("{program} failed:\n{}", String::from_utf8_lossy(&done.stderr)))),
    }
}
