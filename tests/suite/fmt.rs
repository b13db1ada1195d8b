//! `rplc fmt`.

use std::fs;

use crate::support::Folder;

const UNTIDY: &str = "fn main(){\nlet x=1; // one\n}";
const TIDY: &str = "fn main() {\n    let x = 1; // one\n}\n";

#[test]
fn check_names_the_files_that_formatting_then_changes() {
    let folder = Folder::new();
    let untidy = folder.write("untidy.rpl", UNTIDY);
    folder.write("tidy.rpl", TIDY);
    let checked = folder.rplc(["fmt", "--check", "tidy.rpl", "untidy.rpl"]);
    assert_eq!((checked.code, &*checked.stdout), (1, "untidy.rpl:1: not formatted\n"));
    assert_eq!(fs::read_to_string(&untidy).unwrap(), UNTIDY);

    assert_eq!(folder.rplc(["fmt", "."]).code, 0);
    assert_eq!(fs::read_to_string(&untidy).unwrap(), TIDY);
    assert_eq!(folder.rplc(["fmt", "--check", "."]).code, 0);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_file_with_a_syntax_error_is_left_alone() {
    let folder = Folder::new();
    let (broken, other) = (folder.write("a.rpl", "fn main(){ x = ; }"), folder.write("b.rpl", UNTIDY));
    let ran = folder.rplc(["fmt", "."]);
    assert!(ran.code == 2 && ran.stderr.contains("E0004"), "{ran:?}");
    assert_eq!([broken, other].map(|path| fs::read_to_string(path).unwrap()), ["fn main(){ x = ; }", TIDY]);
}

#[test]
fn encoding_and_line_endings_are_kept() {
    let folder = Folder::new();
    let path = folder.write("a.rpl", b"// caf\xe9\r\nfn main(){}\r\n");
    assert_eq!(folder.rplc(["fmt", "a.rpl"]).code, 0);
    assert_eq!(fs::read(path).unwrap(), b"// caf\xe9\r\nfn main() { }\r\n");
}

#[cfg(unix)]
#[test]
fn links_and_permissions_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::new();
    let path = folder.write("a.rpl", UNTIDY);
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("a.rpl", folder.path().join("link.rpl")).unwrap();
    assert_eq!(folder.rplc(["fmt", "link.rpl"]).code, 0);
    assert!(folder.path().join("link.rpl").is_symlink());
    assert_eq!(fs::read_to_string(&path).unwrap(), TIDY);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[cfg(unix)]
#[test]
fn the_owner_and_hard_links_are_kept() {
    use std::os::unix::fs::{MetadataExt, chown};
    let folder = Folder::new();
    let paths = ["alone.rpl", "linked.rpl"].map(|name| folder.write(name, UNTIDY));
    fs::hard_link(&paths[1], folder.path().join("twin")).unwrap();
    // Only root may give a file away. For any other user the owner is that user.
    paths.iter().for_each(|path| _ = chown(path, Some(1234), Some(5678)));
    let owners = || paths.each_ref().map(|path| path.metadata().map(|file| (file.uid(), file.gid())).unwrap());
    let before = owners();
    assert_eq!((folder.rplc(["fmt", "."]).code, owners()), (0, before));
    let texts: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|it| fs::read(it.unwrap().path()).unwrap()).collect();
    assert_eq!(texts, [TIDY.as_bytes(); 3]);
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_loses_nothing() {
    // The limit on a file's size is 512 or 1,024 bytes, by the shell. The old text fits, and the new does not.
    let (folder, text) = (Folder::new(), format!("fn main(){{\n{}}}", "if*{\n".repeat(40) + &"}\n".repeat(40)));
    let paths = ["alone.rpl", "linked.rpl"].map(|name| folder.write(name, &text));
    fs::hard_link(&paths[1], folder.path().join("twin")).unwrap();
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", "trap '' XFSZ; ulimit -f 1; exec \"$0\" fmt .", env!("CARGO_BIN_EXE_rplc")]);
    let ran = crate::support::run(shell.current_dir(folder.path()));
    assert!(ran.code == 2 && ran.stderr.matches("cannot write").count() == 2, "{ran:?}");
    let texts: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|it| fs::read(it.unwrap().path()).unwrap()).collect();
    assert_eq!(texts, [text.as_bytes(); 3]);
}

#[test]
fn properties_are_formatted() {
    let untidy = "check  races,stuck ;\nfairness  strong ;\nreachable(x==1)||b,\"m\";\nreachable -x<0;\n\
        eventually!b;\nwhenever(b)eventually(x>0);\nfn main(){\neventually{await b;}\nreachable  x==2;\n}";
    let tidy = "check races, stuck;\nfairness strong;\nreachable (x == 1) || b, \"m\";\nreachable -x < 0;\n\
        eventually !b;\nwhenever (b) eventually (x > 0);\n\
        fn main() {\n    eventually { await b; }\n    reachable x == 2;\n}\n";
    let folder = Folder::new();
    let path = folder.write("a.rpl", untidy);
    assert_eq!(folder.rplc(["fmt", "a.rpl"]).code, 0);
    assert_eq!(fs::read_to_string(path).unwrap(), tidy);
}

#[test]
fn standard_input_goes_to_standard_output() {
    let folder = Folder::new();
    let input = fs::File::open(folder.write("a.rpl", UNTIDY)).unwrap();
    assert_eq!(crate::support::run(crate::support::rplc(["fmt", "-"]).stdin(input)).stdout, TIDY);
}
